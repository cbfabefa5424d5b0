// Values that are real numbers, or complex ones as pairs [re, im]. One that is missing is null.

import { number } from "./format.js";

const partsOf = (value) => (Array.isArray(value) ? value : [value, 0]);

export const isKnown = (value) => partsOf(value).every(Number.isFinite);
export const sizeOf = (value) => Math.hypot(...partsOf(value));
export const degrees = (radians) => (180 * radians) / Math.PI;
export const phaseOf = (value) => degrees(Math.atan2(partsOf(value)[1], partsOf(value)[0]));
export const minus = (a, b) => (Array.isArray(a) || Array.isArray(b) ? partsOf(a).map((part, i) => part - partsOf(b)[i]) : a - b);

// Part 0 of each value is I, and part 1 is Q.
export const part = (values, which) => values.map((value) => (isKnown(value) ? partsOf(value)[which] : null));
export const sizes = (values) => values.map((value) => (isKnown(value) ? sizeOf(value) : null));

// A complex value is written as its magnitude and phase.
export const written = (value) => (Array.isArray(value) && sizeOf(value) ? `${number(sizeOf(value))}∠${number(Number(phaseOf(value).toFixed(1)))}°` : number(partsOf(value)[0]));
