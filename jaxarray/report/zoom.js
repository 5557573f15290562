// Draws each cut in a <figure class="zoom">. Drag to zoom, point to read a level, and double-click to go back.
for (const figure of document.querySelectorAll("figure.zoom")) {
  const { angles, curves, floor } = JSON.parse(figure.dataset.cut);
  const canvas = figure.querySelector("canvas"), readout = figure.querySelector("output");
  const pen = canvas.getContext("2d"), margin = 70, width = canvas.width - 2 * margin, height = canvas.height - margin;
  const whole = [angles[0], angles[angles.length - 1]], top = Math.max(3, ...curves.map((curve) => curve.top));
  let [low, high] = whole, from = null;
  const x = (angle) => margin + (width * (angle - low)) / (high - low);
  const y = (level) => 15 + (height * (top - Math.max(level, floor))) / (top - floor);
  const angleAt = (event) => {
    const box = canvas.getBoundingClientRect();
    return low + ((((event.clientX - box.left) * canvas.width) / box.width - margin) / width) * (high - low);
  };
  const line = (points, color) => {
    pen.strokeStyle = color;
    pen.beginPath();
    points.forEach(([across, down]) => pen.lineTo(across, down));
    pen.stroke();
  };

  function draw(marks) {
    pen.clearRect(0, 0, canvas.width, canvas.height);
    Object.assign(pen, { font: "20px sans-serif", lineWidth: 1.5, textAlign: "right" });
    for (let level = 0; level >= floor; level -= 10) {
      line([[margin, y(level)], [margin + width, y(level)]], "#e3e3e3");
      pen.fillText(level, margin - 8, y(level) + 7);
    }
    const decade = 10 ** Math.floor(Math.log10((high - low) / 6));
    const step = decade * [1, 2, 5, 10].find((size) => (high - low) / (decade * size) < 13);
    pen.textAlign = "center";
    for (let tick = Math.ceil(low / step); tick * step <= high; tick++) {
      line([[x(tick * step), y(top)], [x(tick * step), y(floor)]], "#e3e3e3");
      pen.fillText(`${+(tick * step).toPrecision(6)}°`, x(tick * step), y(floor) + 28);
    }
    for (const { levels, color } of curves) {
      const points = angles.map((angle, index) => [x(angle), y(levels[index])]);
      line(points.filter(([across]) => across >= margin && across <= margin + width), color);
    }
    for (const angle of marks) line([[x(angle), y(top)], [x(angle), y(floor)]], "#c62828");
    figure.dataset.shown = `${low.toFixed(3)} ${high.toFixed(3)}`;
  }

  canvas.onpointerdown = (event) => (from = angleAt(event));
  canvas.onpointermove = (event) => {
    const at = angleAt(event);
    const index = angles.reduce((best, angle, k) => (Math.abs(angle - at) < Math.abs(angles[best] - at) ? k : best), 0);
    readout.textContent = `${+angles[index].toPrecision(5)}°: ${curves.map((curve) => `${curve.name} ${curve.levels[index]} dB`).join(", ")}`;
    draw(from === null ? [angles[index]] : [from, at]);
  };
  canvas.onpointerup = (event) => {
    const to = angleAt(event);
    if (from !== null && Math.abs(x(to) - x(from)) > 5) [low, high] = [Math.min(from, to), Math.max(from, to)];
    from = null;
    draw([]);
  };
  canvas.ondblclick = () => {
    [low, high] = whole;
    draw([]);
  };
  draw([]);
}
