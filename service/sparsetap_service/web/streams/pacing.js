// Something that is read from the service again when it is outdated, and the less often the longer it takes.

import { tell } from "../dom.js";

// The share of the time for which it may keep the service busy.
const DUTY = 0.2;
const LONGEST_REST_MS = 5000;

export class PacedReading {
  outdated = true;
  restUntil = 0;

  // A failure is shown in `note`.
  constructor(read, note) {
    Object.assign(this, { read, note });
  }

  async renew() {
    if (!this.outdated || performance.now() < this.restUntil) return;
    const started = performance.now();
    [this.outdated, this.restUntil] = [false, Infinity];
    try {
      await this.read();
      tell(this.note);
    } catch (error) {
      this.outdated = true;
      tell(this.note, `This is not up to date. ${error.message}`);
    }
    this.restUntil = performance.now() + Math.min((performance.now() - started) * (1 / DUTY - 1), LONGEST_REST_MS);
  }
}
