"""Every use of Streamlit behaviour that its manual does not promise.

If a newer Streamlit drops one, the page stays whole. A chart goes by `st.plotly_chart`, in Plotly's
own colours if need be; a selector or a script finds nothing to act on; and a run stops only at its
next redraw. tests/ui/test_hidden.py has a test for each use and for each fallback. One more use is
`ui.hideTopBar` in .streamlit/config.toml, which takes away the running icon (see progress.py).
"""

import itertools
import json
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import plotly.io
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

_draws = itertools.count()

# Selectors, by attributes that Streamlit keeps for its own tests.
RUNNING = '.stApp[data-test-script-state="running"]'  # the whole app, while a script runs
MAIN_BLOCK = '[data-testid="stMainBlockContainer"]'
SCROLLED = '[data-testid="stMain"]'  # what scrolls, which the window does not
SIDEBAR = '[data-testid="stSidebar"], [data-testid="stExpandSidebarButton"]'
OPEN_LIST = '[data-testid="stSelectboxVirtualDropdown"]'
# A script or a style must take no room, not even the gap between two elements.
_TAKES_NO_ROOM = ".stElementContainer:has([data-unseen]) { display: none }"

# Streamlit adds an entry to the browser's history for a new page, and another for each write of
# the link, so that Back would seem to do nothing. Here a user's one act makes one entry, whether
# the new page or its link comes first. Entries made before this script arrived have no mark, and
# Back passes over them.
_ONE_ENTRY_AN_ACT = """if (!window.barrierlabHistory) {
  window.barrierlabHistory = true;
  const push = history.pushState.bind(history), replace = history.replaceState.bind(history);
  const mark = {barrierlab: true};
  let acted = false, hasEntry = false;
  for (const act of ["pointerdown", "keydown", "click", "change"])
    addEventListener(act, () => { acted = true }, true);
  replace(mark, "");
  history.replaceState = (_, title, url) => replace(mark, title, url);
  history.pushState = (_, title, url) => {
    const elsewhere = new URL(url, location.href).pathname !== location.pathname;
    (acted || (elsewhere && !hasEntry) ? push : replace)(mark, title, url);
    hasEntry ||= acted;
    acted = false;
  };
  addEventListener("popstate", event => {
    acted = hasEntry = false;
    if (!event.state?.barrierlab) history.back();
  });
}"""

# Python cannot set one user's theme. Streamlit reads it as a page loads, from the browser's
# storage, under a key for each path. An `embed_options` in the address would overrule it.
_STORE_THEME = """{
  const [theme, pages] = %s, address = new URL(location.href);
  for (const page of pages) {
    const key = `stActiveTheme-${new URL("./" + page, address).pathname}-v2`;
    localStorage.setItem(key, JSON.stringify(theme));
  }
  address.searchParams.delete("embed_options");
  history.replaceState(null, "", address);
  location.reload();
}"""

# Python cannot start a chart's animation. This presses Play once the page is at rest, and once a
# tab, unless the reader's system asks for less motion.
_PLAY_ONCE = """if (!window.barrierlabPlayer && !matchMedia("(prefers-reduced-motion)").matches) {
  window.barrierlabPlayer = setInterval(() => {
    const play = document.querySelector(".updatemenu-button");
    if (!play || document.querySelector('%s')) return;
    clearInterval(window.barrierlabPlayer);
    play.dispatchEvent(new MouseEvent("click"));
  }, 300);
}"""

# A run may take away a chart that plays, and Plotly's loop can outlive it and fail at every frame.
# So an animation waits while a later run lasts, and ends if its chart has gone.
_END_WITH_CHART = """if (!window.barrierlabAnimations) {
  window.barrierlabAnimations = true;
  addEventListener("click", ({target}) => {
    const chart = target.closest?.(".updatemenu-button")?.closest(".js-plotly-plot");
    const loop = chart?._transitionData, isRunning = () => Boolean(document.querySelector('%s'));
    if (!loop) return;
    let running = isRunning();
    const end = ended => {
      const frame = loop._animationRaf;
      cancelAnimationFrame(frame);
      if (frame !== ended) requestAnimationFrame(() => end(frame));
    };
    new MutationObserver((_, observer) => {
      const gone = !chart.isConnected || chart._transitionData !== loop;
      if (gone || running !== isRunning()) {
        running = isRunning();
        loop._lastFrameAt = gone || running ? Infinity : 0;
      }
      if (gone) { observer.disconnect(); end() }
    }).observe(document.body, {
      subtree: true, childList: true, attributeFilter: ["data-test-script-state"],
    });
  }, true);
}"""


def run_in_browser(script: str, mark: str = "") -> None:
    st.html(f"<script data-unseen {mark}>{script}</script>", unsafe_allow_javascript=True)


def add_style(css: str) -> None:
    """Style rules that reach the browser with the elements that follow them.

    Streamlit sends HTML that holds only a style to a container of its own, which a busy browser
    draws seconds after the page. The empty span keeps these rules in the page.
    """
    st.html(f"<span data-unseen></span><style>{_TAKES_NO_ROOM}{css}</style>")


def mend_history() -> None:
    run_in_browser(_ONE_ENTRY_AN_ACT)


def end_animations_with_their_charts() -> None:
    run_in_browser(_END_WITH_CHART % RUNNING)


def reload_in_theme(theme: str, pages: Sequence[str]) -> None:
    """`theme` is "Light" or "Dark", and holds for these addresses until it is changed."""
    run_in_browser(_STORE_THEME % json.dumps([theme, list(pages)]))


def scroll_to_top(occasion: str) -> None:
    """Once for each `occasion`, as a script runs only when it changes."""
    run_in_browser(f"document.querySelector('{SCROLLED}')?.scrollTo(0, 0) // {occasion}")


def play_first_chart() -> None:
    run_in_browser(_PLAY_ONCE % RUNNING)


def raise_if_superseded() -> None:
    """Raise Streamlit's stop or rerun exception if a control has changed or the tab closed."""
    st.session_state.get("lab")


@cache
def chart_template() -> str:
    """The Plotly template, as JSON, whose stand-in colours the browser swaps for the theme's."""
    name = "streamlit" if "streamlit" in plotly.io.templates else "plotly_white"
    return json.dumps(plotly.io.templates[name].to_plotly_json())


def send_chart(
    where: DeltaGenerator, spec: str, height: int, config: Mapping[str, Any], key: str, alt: str
) -> None:
    """`st.plotly_chart` for a figure that is JSON already, which it would check and write again.

    The browser draws a chart anew only when its `key` changes.
    """
    try:
        from streamlit.elements.lib.layout_utils import LayoutConfig
        from streamlit.proto.PlotlyChart_pb2 import PlotlyChart

        options = json.dumps(config)
        chart = PlotlyChart(spec=spec, config=options, theme="streamlit", id=key, alt=alt)
        where._enqueue("plotly_chart", chart, LayoutConfig(width="stretch", height=height))
    except Exception:  # whatever has changed; Streamlit's stop and rerun are no Exception
        # A key may be used once in a run, and a chart can be drawn twice.
        where.plotly_chart(json.loads(spec), config=dict(config), key=f"{key}-{next(_draws)}")
