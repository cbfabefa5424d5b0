// Numbers, times and signals, as a person reads them.

const TIME_UNITS = [[2 * 86400, 86400, "d"], [3 * 3600, 3600, "h"], [600, 60, "min"], [1, 1, "s"], [1e-3, 1e-3, "ms"], [1e-6, 1e-6, "µs"], [0, 1e-9, "ns"]];
const FREQUENCY_UNITS = [[1e9, 1e9, "GHz"], [1e6, 1e6, "MHz"], [2e3, 1e3, "kHz"], [0, 1, "Hz"]];

export function number(value, digits = 4) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return (size && (size < 1e-4 || size >= 1e7) ? rounded.toExponential() : String(rounded)).replaceAll("-", "−");
}

export const count = (value, noun) => `${value.toLocaleString()} ${noun}${value === 1 ? "" : "s"}`;
export const percent = (share, digits = 3) => `${number(100 * share, digits)}%`;
export const withUnit = (text, unit) => (unit ? `${text}${unit === "°" ? "" : " "}${unit}` : text);

// The unit that suits a value of this size, and how many of the given unit it is. Only seconds and hertz have others.
export function suited(size, unit) {
  const found = size ? { s: TIME_UNITS, Hz: FREQUENCY_UNITS }[unit]?.find(([least]) => Math.abs(size) >= least) : null;
  return found ? { scale: found[1], unit: found[2] } : { scale: 1, unit };
}

export function quantity(value, given, digits) {
  const { scale, unit } = suited(value, given);
  return withUnit(number(value / scale, digits), unit);
}

export function clock(time) {
  const date = new Date(time);
  return date.toDateString() === new Date().toDateString() ? date.toLocaleTimeString() : date.toLocaleString();
}

// A spec's inputs and then its output, each with its symbol, name and unit.
export function signalsOf({ names = [], units = [], inputs = 1 }) {
  const symbols = [...Array.from({ length: inputs }, (_, i) => (inputs === 1 ? "u" : `u${i + 1}`)), "y"];
  return symbols.map((symbol, i) => ({ symbol, name: names[i] || symbol, unit: units[i] ?? "" }));
}

export const titled = ({ name, unit }) => (unit ? `${name} (${unit})` : name);
