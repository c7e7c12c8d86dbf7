for (const source of document.querySelectorAll("script[data-figure]")) {
  const plot = source.previousElementSibling;
  const { data, layout } = JSON.parse(source.textContent);
  // On a touch screen a drag must scroll the page, not zoom the plot.
  if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
  const config = {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["toImage", "resetScale2d"]],
  };
  Plotly.newPlot(plot, data, layout, config).then(() => plot.classList.add("drawn"));
}
