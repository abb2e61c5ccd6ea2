// The gallery's filter, and the dialog around the 3D viewer.
"use strict";

const SLIDER_GROUPS = [
  ["Jaw and tongue", /^(jaw|tongue)/],
  ["Mouth", /^mouth/],
  ["Gaze", /^eyeLook/],
  ["Eyelids", /^eye/],
  ["Brows", /^brow/],
  ["Cheeks and nose", /^(cheek|nose)/],
  ["Other", /^/],
];
const NO_WEBGL =
  "The 3D view needs WebGL 2, which this browser lacks or has turned off. " +
  "Try another browser, or open head.glb in Blender or any glTF viewer.";

const byId = (id) => document.getElementById(id);
const element = (tag, properties, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};

const cards = [...document.querySelectorAll(".head")];
const models = new Map();
const sliders = new Map();
let renderer = null;
let sliderModel = null;
let openCard = null;
let weights = new Map();

function filterCards() {
  const words = byId("search").value.normalize().toLowerCase();
  const onlyFlagged = byId("only-flagged")?.checked;
  for (const card of cards) {
    const names = [...card.querySelectorAll("h2, .inputs")].map((part) => part.textContent).join("\n");
    const matches = names.normalize().toLowerCase().includes(words);
    card.hidden = !matches || (onlyFlagged && !card.classList.contains("flagged"));
  }
  const count = cards.filter((card) => !card.hidden).length;
  byId("shown").value = count < cards.length ? `${count} of ${cards.length} shown` : "";
}

/** Scripts are the only data that a page opened as a file may read. */
function loadPayload(src) {
  return new Promise((resolve, reject) => {
    const script = element("script", { src });
    script.onload = script.onerror = () => {
      script.remove();
      if (script.payload) resolve(script.payload);
      else reject(new Error(`${src} is missing or damaged. Keep this page with its folders, or run the command again.`));
    };
    document.head.append(script);
  });
}

async function loadHead(card) {
  const { folder, model } = card.dataset;
  if (!models.has(model)) models.set(model, decodeModel(await loadPayload(model)));
  const head = await loadPayload(`${folder}/${document.body.dataset.headScript}`);
  const images = {};
  for (const [material, src] of Object.entries(head.textures)) {
    images[material] = element("img", { src });
    await images[material].decode();
  }
  const neutral = decodeArray(head.vertices, Float32Array);
  return { model: models.get(model), neutral, images, expressions: head.expressions };
}

function neighbour(step) {
  const shown = cards.filter((card) => !card.hidden);
  return shown[shown.indexOf(openCard) + step];
}

async function openViewer(card) {
  openCard = card;
  byId("viewer-name").textContent = card.querySelector("h2").textContent;
  byId("previous").disabled = !neighbour(-1);
  byId("next").disabled = !neighbour(1);
  if (!byId("viewer").open) byId("viewer").showModal();
  renderer ??= HeadRenderer.create(byId("canvas"));
  renderer?.clear();
  showMessage(renderer ? "Loading…" : NO_WEBGL);
  if (!renderer) return;
  try {
    const head = await loadHead(card);
    if (card !== openCard) return;
    renderer.show(head.model, head.neutral, head.images);
    if (head.model !== sliderModel) buildSliders(head.model);
    buildPresets(head.expressions, JSON.parse(card.dataset.views));
    showMessage("");
  } catch (error) {
    if (card === openCard) showMessage(error.message);
  }
}

function showMessage(text) {
  byId("message").textContent = text;
  byId("controls").hidden = document.querySelector(".hint").hidden = Boolean(text);
}

function buildSliders(model) {
  sliderModel = model;
  sliders.clear();
  const groups = SLIDER_GROUPS.map(([title], index) =>
    element("details", { open: index < 2, hidden: true }, element("summary", {}, title)),
  );
  for (const { name } of model.targets) {
    const input = element("input", { type: "range", name, min: 0, max: 1, step: 0.01 });
    input.oninput = () => setWeights(new Map(weights).set(name, input.valueAsNumber), null);
    sliders.set(name, input);
    const group = groups[SLIDER_GROUPS.findIndex(([, pattern]) => pattern.test(name))];
    group.append(element("label", {}, name, input, element("output", { ariaHidden: "true" })));
    group.hidden = false;
  }
  byId("sliders").replaceChildren(...groups);
}

function buildPresets(expressions, inputs) {
  const preset = (label, expression) => {
    const button = element("button", { title: label, dir: "auto" }, label);
    button.onclick = () => setWeights(new Map(Object.entries(expression)), button);
    return button;
  };
  const label = (index) =>
    expressions.length === 1 ? "As in the photo" : inputs[index]?.split("/").pop() || `Photo ${index + 1}`;
  const buttons = [preset("Neutral", {}), ...expressions.map((each, index) => preset(label(index), each))];
  byId("presets").replaceChildren(...buttons);
  (buttons[1] ?? buttons[0]).click();
}

function setWeights(changed, preset) {
  weights = changed;
  for (const [name, input] of sliders) {
    input.value = weights.get(name) ?? 0;
    input.nextSibling.value = (weights.get(name) ?? 0).toFixed(2);
  }
  press(byId("presets"), preset);
  renderer.setWeights(weights);
}

function press(group, chosen) {
  for (const button of group.children) button.setAttribute("aria-pressed", button === chosen);
}

document.querySelector(".filters")?.addEventListener("input", filterCards);
document.querySelector(".heads").onclick = ({ target }) => {
  if (target.closest(".open")) openViewer(target.closest(".head"));
};
byId("previous").onclick = () => openViewer(neighbour(-1));
byId("next").onclick = () => openViewer(neighbour(1));
byId("close").onclick = () => byId("viewer").close();
for (const id of ["textured", "bare"]) {
  byId(id).onclick = ({ target }) => {
    press(target.parentNode, target);
    renderer.setTextured(id === "textured");
  };
}

// A browser may take the context away, after sleep for one, and returns it only if asked to.
byId("canvas").addEventListener("webglcontextlost", (event) => event.preventDefault());
byId("canvas").addEventListener("webglcontextrestored", () => {
  renderer.parts = [];
  renderer.compile();
  if (byId("viewer").open) openViewer(openCard);
});
