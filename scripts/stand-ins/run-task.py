# Runs one task of the sample runner under the Python runner's rules for imports, and prints its data or its error.
import builtins, importlib, json, os, sys, textwrap

LISTS = {True: ("N8N_RUNNERS_STDLIB_ALLOW", "standard library module"), False: ("N8N_RUNNERS_EXTERNAL_ALLOW", "external package")}
ALLOWED = {name: {part.strip() for part in os.environ.get(name, "").split(",")} for name, _ in LISTS.values()}


class Refused(Exception):
    """No ImportError, so a package that tries an optional import does not survive it."""


def guarded(load):
    def checked(name, *rest, **named):
        top = name.partition(".")[0]
        variable, kind = LISTS[top in sys.stdlib_module_names]
        # As with n8n 2.25.7, a relative name has an empty top, which no list allows.
        if not (ALLOWED[variable] - {""}) & {top, "*"}:
            raise Refused(f"Import of {kind} '{name}' is disallowed.")
        return load(name, *rest, **named)

    return checked


# A package's own import statements are free. What it imports by name at run time is checked.
if os.environ.get("N8N_RUNNERS_ALLOW_TRANSITIVE_IMPORTS") != "true":
    importlib.import_module = guarded(importlib.import_module)
# So is what the interpreter's C code imports during a call, as strftime does: it uses the caller's __import__.
scope = {"__builtins__": {**vars(builtins), "__import__": guarded(builtins.__import__)}}
os.environ.clear()
try:
    exec("def task():\n" + textwrap.indent(sys.argv[1], " "), scope)
    answer = {"data": {"result": scope["task"]()}}
except Refused as refusal:
    answer = {"error": {"message": "Security violation detected", "description": str(refusal)}}
except Exception as error:
    answer = {"error": {"message": str(error)}}
print("\n" + json.dumps(answer), end="")
