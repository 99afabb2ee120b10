// What every chart needs: a sharp canvas, the theme's colours, and hatching.

const FONT = "12px system-ui, sans-serif";

export function begin(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  const colour = (name) => style.getPropertyValue(`--${name}`);
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = FONT;
  pen.textBaseline = "middle";
  return {
    pen, width, height, colour,
    box(name, left, top, across, down, alpha = 1) {
      Object.assign(pen, { fillStyle: colour(name), globalAlpha: alpha });
      pen.fillRect(left, top, across, down);
      pen.globalAlpha = 1;
    },
    // Text is moved inwards rather than cut at the canvas's edge.
    label(text, x, y, align = "left", name = "quiet") {
      const across = pen.measureText(text).width;
      const left = x - across * { left: 0, center: 0.5, right: 1 }[align];
      pen.fillStyle = colour(name);
      pen.fillText(text, Math.max(0, Math.min(left, width - across)), Math.max(7, Math.min(y, height - 7)));
    },
    dashes(name, [fromX, fromY], [toX, toY]) {
      Object.assign(pen, { strokeStyle: colour(name), lineWidth: 1 });
      pen.setLineDash([3, 4]);
      pen.beginPath();
      pen.moveTo(fromX, fromY);
      pen.lineTo(toX, toY);
      pen.stroke();
      pen.setLineDash([]);
    },
  };
}

export function hatch({ pen, colour }, left, right, bottom, top = 0) {
  pen.save();
  pen.beginPath();
  pen.rect(left, top, Math.max(1, right - left), bottom - top);
  pen.clip();
  Object.assign(pen, { strokeStyle: colour("quiet"), globalAlpha: 0.45 });
  pen.beginPath();
  for (let x = left - bottom; x < right; x += 7) {
    pen.moveTo(x, bottom);
    pen.lineTo(x + bottom, 0);
  }
  pen.stroke();
  pen.restore();
}
