"use strict";
const AXIS = { automargin: true, gridcolor: "#edf0f3", zerolinecolor: "#b4bec8", title: { standoff: 8 } };
const LAYOUT = {
  height: 310,
  showlegend: true,
  margin: { l: 50, r: 36, t: 30, b: 40 },
  font: { family: "system-ui, sans-serif", size: 12, color: "#1c2733" },
  legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
  modebar: { orientation: "v" },
  template: { layout: { xaxis: AXIS, yaxis: AXIS, hoverlabel: { namelength: -1 } } },
};
// Buttons are listed so that none that uploads a chart can appear.
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d", "toImage"]],
};

function draw(target, figure) {
  // Plotly writes the reader's zoom into what it is given.
  const { data, layout } = structuredClone({ data: figure.data, layout: { ...LAYOUT, ...figure.layout } });
  target.style.height = `${layout.height}px`;
  Plotly.react(target, data, layout, CONFIG);
}

function offer(select, names) {
  const chosen = select.value;
  select.replaceChildren(...names.map((name) => new Option(name, name)));
  if (names.includes(chosen)) select.value = chosen;
}

function drawFigure(element) {
  const content = JSON.parse(element.querySelector("script").textContent);
  const target = element.querySelector("div");
  if (!element.classList.contains("picker")) {
    draw(target, content);
    return;
  }
  const [group, item] = element.querySelectorAll("select");
  const update = () => {
    offer(item, Object.keys(content[group.value]));
    draw(target, content[group.value][item.value]);
  };
  offer(group, Object.keys(content));
  offer(item, [element.dataset.opening]);
  group.onchange = item.onchange = update;
  update();
}

document.querySelectorAll("figure").forEach(drawFigure);

const packedDays = new Map(
  [...document.querySelectorAll("script[data-day]")].map((each) => [each.dataset.day, each.textContent]),
);
const [picked, shown, note, dayBox] = ["day-picked", "day-shown", "day-note", "day"].map((id) =>
  document.getElementById(id),
);

function unpack(packed) {
  const bytes = Uint8Array.from(atob(packed), (character) => character.charCodeAt(0));
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("gzip"))).text();
}

async function showDay(day) {
  note.value = packedDays.has(day) ? "" : "This strategy did not trade that day.";
  if (!packedDays.has(day)) return;
  const html = await unpack(packedDays.get(day));
  if (picked.value !== day) return; // The reader has moved on meanwhile.
  dayBox.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
  dayBox.innerHTML = html; // Escaped by the same template as the rest of the page.
  dayBox.querySelectorAll("figure").forEach(drawFigure);
  shown.textContent = day;
}

if (picked) picked.onchange = () => showDay(picked.value);
for (const button of document.querySelectorAll("button[data-step]")) {
  button.onclick = () => {
    const days = [...packedDays.keys()];
    const from = packedDays.has(picked.value) ? picked.value : shown.textContent;
    picked.value = days[days.indexOf(from) + Number(button.dataset.step)] ?? from;
    showDay(picked.value);
  };
}
