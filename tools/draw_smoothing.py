"""Draw docs/images/smoothing.png, from the code in docs/smoothing.md."""

from pictures import run_page, save

from bdfault.reports import style

if __name__ == "__main__":
    page = run_page("smoothing")
    x, y, gust, filtered, out = page["x"][1:], *(page[name] for name in ("y", "gust", "filtered", "out"))
    figure, grid = style.panels(3, 1, height=2.0, sharex=True)
    (sensor, error, disturbance), t, left_out = grid[:, 0], out.t, out.left_out[:, 0] > 0
    for rows, color, label in ((~left_out, "#0072B2", "used"), (left_out, "#BBBBBB", "left out")):
        sensor.plot(t[rows], (y[:, 0] - x[:, 0])[rows], ".", markersize=3, color=color, label=label)
    sensor.axvline(t[filtered.excluded[:, 0].argmax()], color="#D55E00", label="the filter excludes it")
    disturbance.plot(t, gust, color="black", linewidth=0.8, label="truth")
    error.fill_between(t, -2 * out.sigma[:, 0], 2 * out.sigma[:, 0], color="#0072B2", alpha=0.12, label="smoother 2σ")
    for one, color, label in ((filtered, "#D55E00", "filter"), (out, "#0072B2", "smoother")):
        error.plot(t, one.x[:, 0] - x[:, 0], color=color, linewidth=1.1, label=label)
        disturbance.plot(t, one.disturbance[:, 0], color=color, linewidth=1.1, label=label)
    for axes, title in zip(grid[:, 0], ("error of the first sensor", "error in position", "disturbance"), strict=True):
        style.label(axes, title=title)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    disturbance.set_xlabel("time (s)")
    save("smoothing", figure)
