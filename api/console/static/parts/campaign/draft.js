// The steps of a campaign that is not yet scheduled. They last as long as the tab.

const KEY = "bumptest campaign steps";
const keep = (steps) => sessionStorage.setItem(KEY, JSON.stringify(steps));

export const draft = {
  steps: () => JSON.parse(sessionStorage.getItem(KEY) ?? "[]"),
  add({ experiment, preview, plant }) {
    const moves = preview.inputs.map(({ name, signal }) => ({ name, signal }));
    keep([...draft.steps(), { experiment, plant, moves, durationS: preview.duration_s }]);
  },
  remove: (index) => keep(draft.steps().toSpliced(index, 1)),
  clear: () => keep([]),
};
