// Prometheus' text format.
export const CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

type Labels = Readonly<Record<string, string>>
export type Sample = readonly [value: number, labels?: Labels, suffix?: string]

export const family = (name: string, type: string, help: string, samples: ReadonlyArray<Sample>): string => {
  const lines = samples.map(([value, labels = {}, suffix = ""]) => {
    const pairs = Object.entries(labels).map(
      ([label, text]) => `${label}="${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`,
    )
    return `n8n_launcher_${name}${suffix}${pairs.length > 0 ? `{${pairs.join()}}` : ""} ${value}\n`
  })
  return `# HELP n8n_launcher_${name} ${help}\n# TYPE n8n_launcher_${name} ${type}\n${lines.join("")}`
}
