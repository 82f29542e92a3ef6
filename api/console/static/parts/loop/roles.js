// Guessing from their names which signals make a loop.

const ROLES = {
  pv: /(?<![a-z])(pv|meas(ured|urement)?|istwert)(?![a-z])/i,
  op: /(?<![a-z])(op|mv|out|output|co|cv|valve)(?![a-z])/i,
  sp: /(?<![a-z])(w?sp|sv|set.?point|soll(wert)?)(?![a-z])/i,
  mode: /(?<![a-z])(mode|auto)(?![a-z])/i,
};

const stem = (name, role) =>
  name
    .replace(ROLES[role], "")
    .replace(/[\W_]+/g, "")
    .toLowerCase();

/** The name of the measurement that a set point belongs to, if that is among `names`. */
export function measurementOf(setPoint, names) {
  if (!ROLES.sp.test(setPoint)) return undefined;
  return names.find((name) => name !== setPoint && stem(name, "pv") === stem(setPoint, "sp"));
}

/** A name or undefined for each role, all of the first loop. */
export function likelyRoles(names) {
  const pv = names.find((name) => ROLES.pv.test(name));
  const pick = (role) => {
    const fitting = names.filter((name) => ROLES[role].test(name));
    return fitting.find((name) => pv && stem(name, role) === stem(pv, "pv")) ?? fitting[0];
  };
  return Object.fromEntries(Object.keys(ROLES).map((role) => [role, pick(role)]));
}

/** Whether the names look like those of more than one loop. */
export const severalLoops = (names) => names.filter((name) => ROLES.pv.test(name)).length > 1;
