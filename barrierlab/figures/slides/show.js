function (clicker, figures, template) {
  const slides = [...document.querySelectorAll("section")];
  const button = name => document.getElementById(name);
  let place, played, drawing = Promise.resolve();

  function draw(where, figure, layout, config) {
    const copy = structuredClone(figure);
    Object.assign(copy.layout, {template}, layout);
    return Plotly.newPlot(where, {...copy, config: {displayModeBar: false, ...config}});
  }

  const isHeld = () => slides[place].matches(":not(.revealed):has(.answer)");
  const chart = () => slides[place].querySelector(".chart");

  function fit() {
    const bottom = document.querySelector("nav").getBoundingClientRect().top;
    const [, words, picture] = slides[place].children;
    clicker.fit(words, bottom);
    clicker.fit(picture, innerHeight - 8);
  }

  function show(revealed, redraw) {
    slides[place].classList.toggle("revealed", revealed);
    button("reveal").textContent = revealed ? "Hide" : "Reveal";
    button("reveal").hidden = !slides[place].querySelector(".answer");
    button("previous").disabled = place === 0;
    button("next").disabled = place === slides.length - 1;
    if (redraw) {
      const where = chart(), figure = figures[place].at(revealed ? -1 : 0);
      drawing = drawing
        .then(() => draw(where, figure, {height: undefined}, {responsive: true}))
        .then(() => where.on("plotly_buttonclicked", () => { played = true }));
    }
    fit();
  }

  function go(number) {
    number = Math.min(Math.max(number, 0), slides.length - 1);
    if (number === place) return;
    if (place !== undefined) {
      const left = chart();
      drawing = drawing.then(() => Plotly.purge(left));
    }
    [place, played] = [number, false];
    slides.forEach((slide, index) => slide.classList.toggle("current", index === place));
    history.replaceState(null, "", `#${place + 1}`);
    scrollTo(0, 0);
    show(false, true);
  }

  const reveal = () => show(isHeld(), figures[place].length > 1);

  function next() {
    if (!played && !slides[place].matches(".revealed") && clicker.play(chart())) played = true;
    else if (isHeld()) reveal();
    else go(place + 1);
  }

  clicker.listen(
    wanted => wanted !== "leave",
    wanted => drawing.then(wanted === "next" ? next : () => go(place - 1)),
  );
  button("previous").onclick = () => go(place - 1);
  button("next").onclick = () => go(place + 1);
  button("reveal").onclick = reveal;
  button("print").onclick = () => print();
  const linked = () => go((parseInt(location.hash.slice(1)) || 1) - 1);
  addEventListener("hashchange", linked);
  addEventListener("resize", fit);
  // The sizes that fitted the screen's columns do not suit the paper's.
  addEventListener("beforeprint", () => {
    for (const formula of document.querySelectorAll("math")) formula.style.fontSize = "";
  });
  addEventListener("afterprint", fit);
  linked();

  // Paper gets a still of each figure as it ends. Printing does not wait, so they are drawn now.
  slides.forEach(async (slide, index) => {
    const figure = figures[index].at(-1), where = slide.querySelector(".paper");
    const still = {width: 960, height: 440, sliders: [], updatemenus: []};
    await draw(where, figure, still, {staticPlot: true});
    const atOnce = {frame: {duration: 0}, transition: {duration: 0}};
    if (figure.frames) Plotly.animate(where, [figure.frames.at(-1).name], atOnce);
  });
}
