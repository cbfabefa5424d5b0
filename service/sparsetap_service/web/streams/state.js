// What a status amounts to, and how bad that is.

// Other states come and go with the input, and the list would never stand still if they were ranked.
const TROUBLES = [(status) => status.fault, (status) => status.alerts?.length, (status) => status.stale, (status) => Object.keys(status.notices).length, (status) => stateOf(status) === "poor_fit"];

export const stateOf = (status) => (status.fault ? "fault" : status.paused ? "paused" : status.alerts?.length ? "alert" : status.stale ? "stale" : status.health);
export const needsAttention = (status) => TROUBLES.some((has) => has(status));
export const rankOf = (status) => (needsAttention(status) ? TROUBLES.findIndex((has) => has(status)) : TROUBLES.length);
