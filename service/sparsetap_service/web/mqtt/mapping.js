// From the fields that were picked to a mapping. A pick is a field of a trial's answer, with its `topic`.

// A trial looks for fields in this many messages of a topic.
const SURVEYED = 50;
const SELF_TIMED = ["senml", "influx", "sparkplug"];

export const fieldsIn = (topics) => topics.flatMap((topic) => topic.fields.map((field) => ({ ...field, topic, key: JSON.stringify(field.source) })));

// A bare value has no name but its topic, whose last level often says nothing.
export const nameOf = ({ name, topic }) => name || topic.topic.replace(/\/(state|value)$/, "").split("/").at(-1);

// Seconds between samples. Times of arrival jitter, so two digits are all that they tell.
export function periodOf({ period, readings, topic }) {
  if (period || !topic.period) return period;
  const inEach = Math.max(1, Math.round(readings / Math.min(topic.messages, SURVEYED)));
  return Number((topic.period / inEach).toPrecision(2));
}

// `picks` are the inputs and then the output. Without a `join`, the service chooses; it leaves only a hold to be asked for.
export function mappingOf(picks, { join, period }) {
  const sources = picks.map((pick) => pick.source), together = new Set(sources.map((source) => source.topic)).size === 1;
  const timed = sources.every((source) => source.time || SELF_TIMED.includes(source.format));
  join ||= together || timed ? undefined : "hold";
  if (join === "hold" && !period) throw new Error("Give the seconds between samples: these signals come in separate messages.");
  return { u: sources.slice(0, -1), y: sources.at(-1), join, period };
}
