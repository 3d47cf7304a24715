// Everyday calls of each Python module that the launcher knows, for --trial to run on the runner. A sample imports only
// its own module, touches no network and leaves no file. Some crashes take a few hundred calls, hence the loops.

const BY_MODULE = {
  base64: `
base64.b64decode(base64.b64encode("\\u00e9".encode())).decode()
base64.urlsafe_b64encode(b"a?").decode("ascii")`,

  bs4: `
page = bs4.BeautifulSoup('<p class="a">One &amp; <a href="/b">two</a></p>'.encode(), "html.parser")
page.find("a").get("href"), page.select("p.a > a"), page.get_text(), page.prettify()`,

  collections: `
collections.Counter("aab").most_common(1)
collections.defaultdict(list)["a"].append(collections.OrderedDict(a=collections.deque([1])))
collections.namedtuple("Point", "x y")(1, 2)`,

  csv: `
list(csv.DictReader(["a,b", '1,"2,3"']))
csv.Sniffer().sniff("a;b\\n1;2\\n")`,

  datetime: `
datetime.date.today(), datetime.datetime.now(datetime.timezone.utc).isoformat()
for day in range(2000):
    moment = datetime.datetime.strptime("2026-01-31", "%Y-%m-%d") + datetime.timedelta(days=day)
    moment.strftime("%d %B %Y"), moment - datetime.datetime.fromisoformat("2026-01-01")`,

  decimal: `
price = (decimal.Decimal("19.99") / 3).quantize(decimal.Decimal("0.01"), decimal.ROUND_HALF_UP)
f"{price:.2f}", decimal.Decimal("1.5") < 2`,

  hashlib: `
hashlib.sha256(b"a").hexdigest(), hashlib.md5(b"a").hexdigest(), hashlib.new("sha1", b"a").digest()`,

  json: `
json.loads(json.dumps({"a": [1, 2.5, None, "\\u00e9"]}, indent=2, sort_keys=True))
try:
    json.loads("{")
except json.JSONDecodeError:
    pass`,

  math: `
math.floor(math.sqrt(2)), math.log(10), math.fsum([0.1, 0.2]), math.isclose(1, 1)`,

  numpy: `
numbers = numpy.array([[1.0, 2.0], [3.0, 5.0]])
numbers.mean(), numbers.std(), numbers.sum(axis=0).tolist(), str(numbers), numpy.percentile(numbers, 50)
numpy.linalg.inv(numbers), numpy.random.default_rng(1).random(2), numpy.unique(numbers)`,

  pandas: `
table = pandas.read_csv(pandas.io.common.StringIO("day,kind,n\\n2026-01-31,a,1\\n2026-02-01,a,2\\n"))
table["day"] = pandas.to_datetime(table["day"])
table.groupby("kind")["n"].sum().to_dict(), table["n"].values.mean(), table.describe(), str(table)
table.to_csv(), table.to_json(), table.to_dict("records"), table.merge(table, on="kind")
for day in range(500):
    (table["day"][0] + pandas.Timedelta(days=day)).strftime("%d %B %Y")
try:
    book = pandas.io.common.BytesIO()
    table.to_excel(book)
    pandas.read_excel(book)
except ImportError:
    pass`,

  random: `
random.sample(range(9), 2), random.choice("ab"), random.randint(1, 6), random.Random("seed").random()`,

  re: `
re.sub("(a)", r"\\1b", "aa"), re.compile(r"(?P<n>\\d+)", re.I).search("a1").group("n"), re.findall(r"\\w+", "a \\u00e9")`,

  requests: `
request = requests.Request("POST", "http://example.invalid/a", params={"b": "\\u00e9"}, json={"c": 1}, auth=("d", "e"))
requests.Session().prepare_request(request)
response = requests.Response()
response._content = '{"a": "\\u00e9"}'.encode()
response.json(), response.text`,

  time: `
time.strftime("%Y", time.gmtime(time.time())), time.mktime(time.strptime("2026-01-31", "%Y-%m-%d"))`,

  urllib: `
import urllib.parse
urllib.parse.parse_qs(urllib.parse.urlparse("http://a/b?" + urllib.parse.urlencode({"c": "\\u00e9"})).query)`,

  uuid: `
str(uuid.uuid4()), uuid.uuid5(uuid.NAMESPACE_DNS, "a").hex`,

  zoneinfo: `
for name in sorted(zoneinfo.available_timezones())[:200]:
    zoneinfo.ZoneInfo(name).utcoffset(None)`,
}

export const SAMPLES: ReadonlyMap<string, string> = new Map(Object.entries(BY_MODULE))
