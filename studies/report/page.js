"use strict";

// Times go to plotly as text, because it would move numbers into the reader's own time zone.
function withClockTimes(key, value) {
  if (!value || !value.seconds) return value;
  return value.seconds.map((s) => new Date(1000 * (value.midnight + s)).toISOString().slice(0, 19));
}

const charts = JSON.parse(document.getElementById("charts").textContent, withClockTimes);
const config = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

async function draw(element, figure) {
  try {
    await Plotly.react(element, figure.data, figure.layout, config);
    element.dataset.state = "drawn";
  } catch (error) {
    element.dataset.state = "failed";
    element.textContent = `This chart could not be drawn: ${error}`;
  }
}

async function drawAll() {
  for (const [index, element] of document.querySelectorAll(".chart").entries()) {
    const menu = element.parentElement.querySelector("select");
    const show = () => draw(element, charts[index][menu ? menu.selectedIndex : 0]);
    menu?.addEventListener("change", show);
    await show();
    // A pause lets the browser paint, so the top of the page is readable before the rest is drawn.
    await new Promise((resume) => setTimeout(resume));
  }
}

const ready = drawAll();
