// The map that plays the day. Positions come in miles east and north of the airport, times in Unix seconds.
(() => {
  const HALF_PX = 270;
  const figure = document.querySelector("figure.player");
  const day = JSON.parse(figure.querySelector("script").textContent);
  const [button, slider, clock, speed] = figure.querySelector(".controls").children;
  const pxPerNm = HALF_PX / day.scenery.reach_nm;

  const toPx = (east, north) => [+(east * pxPerNm).toFixed(1), +(-north * pxPerNm).toFixed(1)];
  const trace = ([east, north]) => "M" + east.map((x, i) => toPx(x, north[i])).join("L");
  const nameLine = (y) => y + (y > 0 ? 19 : -11);
  const endOf = (flight) => flight.start_s + flight.after_s.at(-1);

  // Boxes that aircraft labels keep clear of: the runway, and each entry with its name.
  const PLACES = [
    { x: -9, y: 4, width: 18 },
    ...Object.entries(day.scenery.entries).flatMap(([name, place]) => {
      const [x, y] = toPx(...place);
      return [{ x: x - 5, y: y + 4, width: 10 }, { x: x - 5 * name.length, y: nameLine(y), width: 10 * name.length }];
    }),
  ];

  function add(parent, tag, attributes = {}, text = "") {
    const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return element;
  }

  function drawArea(parent, name, outline) {
    add(parent, "path", { class: "closed", d: trace(outline) });
    const [x, y] = toPx(...outline.map((values) => (Math.min(...values) + Math.max(...values)) / 2));
    add(parent, "text", { x, y, "text-anchor": "middle" }, name);
  }

  function drawPlaces(map) {
    for (const [name, outline] of Object.entries(day.scenery.obstacles)) drawArea(map, name, outline);
    for (const [name, place] of Object.entries(day.scenery.entries)) {
      const [x, y] = toPx(...place);
      add(map, "path", { class: "solid", d: `M${x},${y - 5}l4.5,8h-9z` });
      add(map, "text", { class: "place", x, y: nameLine(y) }, name);
    }
    for (const [east, north] of Object.values(day.scenery.approaches)) {
      const runway = trace([[east / 4, -east / 4], [north / 4, -north / 4]]);
      add(map, "path", { class: "solid", d: runway, style: "stroke-width: 4px; stroke-linecap: butt" });
    }
    const [left, bottom] = [14 - HALF_PX, HALF_PX - 14];
    add(map, "path", { class: "solid", d: `M${left},${bottom}h${10 * pxPerNm}` });
    add(map, "text", { x: left, y: bottom - 6 }, "10 NM");
  }

  function drawProcedures(map) {
    add(map, "path", { class: "leg", d: day.procedures.legs.map(trace).join("") });
    for (const [name, place] of Object.entries(day.procedures.fixes)) {
      const [x, y] = toPx(...place);
      add(add(map, "rect", { class: "fix", x: x - 2.5, y: y - 2.5, width: 5, height: 5 }), "title", {}, name);
    }
  }

  function drawMap(map, side) {
    map.setAttribute("viewBox", [-HALF_PX, -HALF_PX, 2 * HALF_PX, 2 * HALF_PX].join(" "));
    add(map, "path", { class: "boundary", d: trace(day.scenery.boundary) });
    const lines = side.flights.map((flight) => trace([flight.east, flight.north]));
    if (side.replayed) {
      if (day.procedures) drawProcedures(map);
      add(map, "path", { d: lines.join(""), stroke: side.colour, opacity: day.trees.length ? 0.2 : 0.7 });
    } else {
      const tracks = add(map, "g", { stroke: side.colour, "stroke-opacity": lines.length > 200 ? 0.25 : 0.5 });
      for (const d of lines) add(tracks, "path", { d });
    }
    const under = add(map, "g");
    drawPlaces(map);
    return { side, under, over: add(map, "g"), status: map.parentNode.querySelector(".status") };
  }

  function drawAircraft(parent, flight, now) {
    const after = now - flight.start_s;
    const next = Math.max(1, flight.after_s.findIndex((time) => time >= after));
    const share = (after - flight.after_s[next - 1]) / (flight.after_s[next] - flight.after_s[next - 1] || 1);
    const at = (values) => values[next - 1] + share * (values[next] - values[next - 1]);
    const [cx, cy] = toPx(at(flight.east), at(flight.north));
    const level = flight.level[0] === null ? "" : String(Math.round(at(flight.level))).padStart(3, "0");
    const label = `${flight.name} ${level}`;
    add(add(parent, "circle", { cx, cy, r: 4.5 }), "title", {}, label);
    return { cx, cy, label };
  }

  function drawLabels(parent, aircraft) {
    const taken = [...PLACES, ...aircraft.map(({ cx, cy }) => ({ x: cx - 4, y: cy + 4, width: 8 }))];
    const isFree = (box) =>
      box.x > -HALF_PX && box.x + box.width < HALF_PX &&
      taken.every((other) => Math.abs(other.y - box.y) > 10 || box.x > other.x + other.width || other.x > box.x + box.width);
    for (const { cx, cy, label } of aircraft) {
      const width = 6.6 * label.length;
      const corners = [cy - 6, cy + 15].flatMap((y) => [cx + 5, cx - 5 - width].map((x) => ({ x, y, width })));
      const box = corners.find(isFree); // with no room, the label is left to the tooltip
      if (!box) continue;
      taken.push(box);
      add(parent, "text", { x: box.x, y: box.y }, label);
    }
  }

  function drawPlan(parent, now) {
    const index = Math.max(0, day.trees.findLastIndex((tree) => tree.from_s <= now));
    const [previous, tree] = [day.trees[index - 1], day.trees[index]];
    if (previous) add(parent, "path", { class: "previous", d: previous.routes.map(trace).join("") });
    if (tree) add(parent, "path", { class: "tree", d: tree.routes.map(trace).join("") });
    const events = day.events.filter((event) => event.start_s <= now && now <= event.end_s);
    for (const event of events) if (event.outline) drawArea(parent, event.name, event.outline);
    const closures = events.filter((event) => !event.outline).map((event) => event.name);
    return [...(tree ? [`window ${tree.window}`, `runway ${tree.runway}`] : []), ...closures];
  }

  function show(now) {
    clock.value = new Date(now * 1000).toISOString().slice(0, 19).replace("T", " ");
    for (const { side, under, over, status } of maps) {
      under.replaceChildren();
      over.replaceChildren();
      const flying = side.flights.filter((flight) => flight.start_s <= now && now <= endOf(flight));
      const holding = side.flights.filter((flight) => flight.start_s - flight.held_s <= now && now < flight.start_s);
      drawLabels(over, flying.map((flight) => drawAircraft(over, flight, now)));
      const counts = [`${flying.length} in the TMA`, ...(holding.length ? [`${holding.length} holding`] : [])];
      status.textContent = [...counts, ...(side.replayed ? drawPlan(under, now) : [])].join(" · ");
    }
  }

  let frame = null;
  function pause() {
    cancelAnimationFrame(frame);
    frame = null;
    button.textContent = "Play";
  }

  function play() {
    let now = +slider.value < slider.max - 5 ? +slider.value : +slider.min;
    let last = performance.now();
    const step = (time) => {
      now = Math.min(+slider.max, now + (Math.max(0, time - last) / 1000) * speed.value);
      last = time;
      show((slider.value = now));
      if (now < slider.max) frame = requestAnimationFrame(step);
      else pause();
    };
    button.textContent = "Pause";
    frame = requestAnimationFrame(step);
  }

  const maps = [...figure.querySelectorAll(".map")].map((map, index) => drawMap(map, day.sides[index]));
  const flights = day.sides.flatMap((side) => side.flights);
  slider.max = flights.reduce((last, flight) => Math.max(last, endOf(flight)), -Infinity);
  slider.min = flights.reduce((first, flight) => Math.min(first, flight.start_s), Infinity);
  slider.value = day.busiest_s;
  slider.addEventListener("input", () => {
    pause();
    show(+slider.value);
  });
  button.addEventListener("click", () => (frame === null ? play() : pause()));
  show(+slider.value);
})();
