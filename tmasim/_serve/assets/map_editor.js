// A layer on the player's map, for drawing areas and moving entries and stacks by pointer or by keyboard.
function mapEditor(airspace, crossings) {
  const svg = document.querySelector("svg.map");
  const { reach_nm } = JSON.parse(document.querySelector("figure.player script").textContent).scenery;
  const halfPx = svg.viewBox.baseVal.width / 2;
  const pxPerNm = halfPx / reach_nm;
  const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

  // The map is azimuthal equidistant. These are the sphere's formulas, with the ellipsoid's radii at the airport.
  const { sin, cos, asin, acos, atan2, hypot, PI } = Math;
  const [RAD, EQUATOR_NM, E2] = [PI / 180, 3443.918, 0.00669438];
  const lat0 = airspace.lat * RAD;
  const eastPx = (pxPerNm * EQUATOR_NM) / Math.sqrt(1 - E2 * sin(lat0) ** 2);
  const northPx = (eastPx * (1 - E2)) / (1 - E2 * sin(lat0) ** 2);
  function toPx([latDeg, lonDeg]) {
    const [lat, lon] = [latDeg * RAD, (lonDeg - airspace.lon) * RAD];
    const arc = acos(Math.min(1, sin(lat0) * sin(lat) + cos(lat0) * cos(lat) * cos(lon)));
    const k = arc ? arc / sin(arc) : 1;
    return [eastPx * k * cos(lat) * sin(lon), -northPx * k * (cos(lat0) * sin(lat) - sin(lat0) * cos(lat) * cos(lon))];
  }
  function toLatLon([xPx, yPx]) {
    const [x, y] = [xPx / eastPx, -yPx / northPx];
    const arc = hypot(x, y) || 1e-12;
    const lat = asin(cos(arc) * sin(lat0) + (y * sin(arc) * cos(lat0)) / arc);
    const lon = atan2(x * sin(arc), arc * cos(lat0) * cos(arc) - y * sin(lat0) * sin(arc));
    return [lat / RAD, ((airspace.lon + lon / RAD + 540) % 360) - 180].map((degrees) => +degrees.toFixed(4));
  }

  function add(parent, tag, attributes = {}, text = "") {
    const element = parent.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const name in attributes) element.setAttribute(name, attributes[name]);
    element.textContent = text;
    return element;
  }
  const within = (at) => at.map((px) => Math.max(8 - halfPx, Math.min(halfPx - 8, px)));
  const put = (element, at) => element.setAttribute("transform", `translate(${at})`);
  const stepped = (at, { key, shiftKey }) => within(at.map((px, axis) => px + ARROWS[key][axis] * pxPerNm * (shiftKey ? 5 : 1)));
  function pointed({ clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(svg.getScreenCTM().inverse());
    return within([x, y]);
  }

  add(svg, "path", { class: "crossings", d: crossings.map(([east, north]) => `M${east * pxPerNm},${-north * pxPerNm}h0`).join("") });
  const [areas, handles] = [add(svg, "g"), add(svg, "g", { class: "handles" })];
  const cursor = add(svg, "path", { class: "cursor", d: "M-9,0h18M0,-9v18" });
  let [drawing, cursorPx] = [null, [0, 0]];
  svg.setAttribute("role", "application");
  svg.setAttribute("tabindex", "-1");
  svg.setAttribute("aria-describedby", "hint");

  svg.addEventListener("click", (event) => {
    if (event.detail > 1) return drawing?.finish();
    put(cursor, (cursorPx = pointed(event)));
    drawing?.corner(toLatLon(cursorPx));
  });
  svg.addEventListener("keydown", (event) => {
    if (!drawing) return;
    if (event.key in ARROWS) put(cursor, (cursorPx = stepped(cursorPx, event)));
    else if (event.key === " ") drawing.corner(toLatLon(cursorPx));
    else if (event.key === "Backspace") drawing.undo();
    else if (event.key === "Enter" || event.key === "Escape") drawing.finish();
    else return;
    event.preventDefault();
  });

  return {
    // `actions` has corner, undo and finish. With null, drawing stops.
    draw(actions) {
      svg.classList.toggle("drawing", Boolean((drawing = actions)));
      if (actions) svg.focus();
    },

    showAreas(shapes) {
      areas.replaceChildren();
      for (const { name, corners } of shapes.filter((shape) => shape.corners.length)) {
        const points = corners.map(toPx);
        add(areas, "path", { class: "closed", d: `M${points.join("L")}z` });
        for (const [cx, cy] of points) add(areas, "circle", { class: "missed", cx, cy, r: 3 });
        const [x, y] = [0, 1].map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length);
        if (points.length > 2) add(areas, "text", { x, y, "text-anchor": "middle" }, name);
      }
    },

    // `moved` gets the new latitude and longitude, and the same place in miles east and north.
    addHandle({ label, shape, home, place, moved }) {
      const stem = add(handles, "path", { class: "stem" });
      const handle = add(handles, "g", { class: "handle", tabindex: 0, role: "button", "aria-label": `${label}. The arrow keys move it.` });
      add(handle, "circle", { r: 10 });
      add(handle, "path", { class: "stack", d: shape });
      add(handle, "title", {}, label);
      let at;
      const show = (to) => {
        put(handle, (at = to));
        stem.setAttribute("d", `M${toPx(home)}L${at}`);
      };
      const move = (to) => {
        show(to);
        moved(toLatLon(to), [to[0] / pxPerNm, -to[1] / pxPerNm]);
      };
      show(toPx(place));
      handle.addEventListener("pointerdown", (event) => handle.setPointerCapture(event.pointerId));
      handle.addEventListener("pointermove", (event) => handle.hasPointerCapture(event.pointerId) && move(pointed(event)));
      handle.addEventListener("keydown", (event) => {
        if (!(event.key in ARROWS)) return;
        event.preventDefault();
        move(stepped(at, event));
      });
    },

    clearHandles: () => handles.replaceChildren(),
    atMiles: ([east, north]) => toLatLon([east * pxPerNm, -north * pxPerNm]),
  };
}
