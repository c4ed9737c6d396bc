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

for (const element of document.querySelectorAll("figure")) {
  const content = JSON.parse(element.querySelector("script").textContent);
  const target = element.querySelector("div");
  if (!element.classList.contains("picker")) {
    draw(target, content);
    continue;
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
