import io
import warnings

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from numpy.testing import assert_allclose

import bayesepi as be
from bayesepi._errors import InputError
from bayesepi._palette import PALETTE
from bayesepi.reporting import plots, style

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning",
    "error::RuntimeWarning",
    "ignore:'[a-zA-Z]+' (argument is )?deprecated",  # An older matplotlib's calls of pyparsing.
)


@pytest.fixture(autouse=True)
def rcparams_stay_untouched():
    plt.switch_backend("agg")
    before = dict(mpl.rcParams)
    yield
    plt.close("all")
    assert dict(mpl.rcParams) == before


@pytest.fixture
def bundled_fonts(monkeypatch):
    fonts = [f for f in font_manager.fontManager.ttflist if mpl.get_data_path() in f.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", fonts)
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    style._warn_of_missing_font.cache_clear()
    style._learn_of_new_fonts.cache_clear()
    yield fonts
    style._learn_of_new_fonts.cache_clear()


def draws(days=10, start="2024-01-01", **strata):
    coords = {"date": pd.date_range(start, periods=days), **strata}
    values = np.random.default_rng(0).gamma(9, 5, (2, 50, *map(len, coords.values())))
    return xr.DataArray(values, coords, ("chain", "draw", *coords), name="cases")


def lines(ax, gid):
    return [line for line in ax.lines if line.get_gid() == gid]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def render(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=40)


def test_bands_are_the_quantiles_of_the_draws_that_did_not_fail():
    values = draws()
    values[0] = np.nan
    observed = values[1, 0].where(values.date != values.date[2])
    ax = plots.plot_band(values, observed=observed)
    assert_allclose(lines(ax, "median")[0].get_ydata(), np.median(values[1], axis=0))
    for band, levels in zip(ax.collections, ([0.05, 0.95], [0.25, 0.75]), strict=True):
        edge = np.unique(band.get_paths()[0].vertices[:, 1])
        assert_allclose(edge, np.unique(np.quantile(values[1], levels, axis=0)))
    assert_allclose(lines(ax, "observed")[0].get_ydata(), observed.dropna("date"))


def test_a_second_call_overlays_in_the_next_colour():
    _, ax = plt.subplots()
    assert plots.plot_band(draws(), ax=ax, label="a", ylabel="People") is ax
    plots.plot_band(draws() / 2, ax=ax, label="b")
    assert [line.get_color() for line in lines(ax, "median")] == list(PALETTE[:2])
    assert (legend(ax)[:2], ax.get_ylabel()) == (["a", "b"], "People")


def test_a_forecast_has_a_panel_for_each_column_and_stratum():
    def both(values):
        return xr.Dataset({"cases": values, "deaths": values.sum("age")})

    past, ahead = (
        both(draws(age=["young", "old"])),
        both(draws(5, "2024-01-11", age=["young", "old"])),
    )
    observed, origin = past.isel(chain=0, draw=0, age=[1, 0]), pd.Timestamp("2024-01-10")
    axes = plots.plot_series(ahead, observed, units={"cases": "a day"}, history=past, origin=origin)
    assert [ax.get_title() for ax in axes] == ["cases, age young", "cases, age old", "deaths"]
    assert axes[1].get_ylabel() == "a day"
    assert_allclose(lines(axes[1], "observed")[0].get_ydata(), observed.cases.sel(age="old"))
    assert_allclose(
        lines(axes[2], "background")[0].get_ydata(), past.deaths.median(["chain", "draw"])
    )
    assert lines(axes[2], "origin")[0].get_xdata()[0] == origin
    render(axes[0])


def test_thresholds_are_in_view():
    for plot, level in ((plots.plot_rt, 1), (plots.plot_growth, 0)):
        ax = plot(draws())
        assert lines(ax, "threshold")[0].get_ydata()[0] == level
        assert ax.get_ylim()[0] < level


def test_a_log_axis_keeps_zeros_in_view():
    assert plots.plot_band(draws(), log=True).get_yscale() == "log"
    ax = plots.plot_band(draws(), observed=draws()[0, 0] * 0, log=True)
    assert ax.get_yscale() == "symlog" and ax.get_ylim()[0] <= 0


@pytest.mark.parametrize("days", [1, 2, 6, 800])
def test_date_ticks_are_few_whole_days(days):
    ax = plots.plot_band(draws(days))
    render(ax)
    assert 2 <= len(ax.get_xticks()) <= 12 and (ax.get_xticks() % 1 == 0).all()


def test_distributions_of_numbers_and_dates_state_their_interval():
    numbers = xr.DataArray([np.arange(101)], dims=("chain", "draw"))
    ax = plots.plot_distribution(numbers / 100, xlabel="Attack rate")
    assert legend(ax) == ["Median 0.5", "90% interval 0.05 to 0.95"]
    assert_allclose(ax.patches[0].get_data().values.sum(), 1)
    dates = xr.DataArray([pd.date_range("2024-01-01", periods=22).values], dims=numbers.dims)
    ax = plots.plot_distribution(dates.where(dates < dates.max()), xlabel="Peak")
    assert legend(ax) == [
        "Median 2024-01-11 (1 of 22 draws have no value)",
        "90% interval 2024-01-02 to 2024-01-20",
    ]


def test_priors_meet_posteriors_for_scalars_vectors_and_constants():
    values = draws(age=["$a^$", "b"])
    scalar = values[:, :, 0, 0].drop_vars(["date", "age"])
    prior = xr.Dataset(
        {"a": scalar, "b": np.exp(scalar / 5), "c": scalar * 0 + 0.3, "d": values.mean("date")}
    )
    posterior = prior.assign(a=scalar / 10 + 40, extra=scalar)
    axes = plots.plot_prior_posterior(prior, posterior)
    assert [ax.get_title() for ax in axes] == ["a", "b", "c", "d"]
    assert [ax.get_xscale() for ax in axes[:2]] == ["linear", "log"]
    wide, narrow = (np.ptp(patch.get_data().edges) for patch in axes[0].patches)
    assert_allclose(wide / narrow, 10)
    render(axes[0])


def test_doubling_times_stand_beside_their_growth_rates():
    rates = draws() / 100 - 0.45
    ax = plots.plot_growth(rates, plots.plot_growth(rates))
    render(ax)
    (right,) = ax.child_axes
    days = [float(label.get_text().replace("−", "-")) for label in right.get_yticklabels()]
    assert min(days) < 0 < max(days)
    assert_allclose(np.exp(np.multiply(right.get_yticks(), days)), 2)
    assert right.get_ylim() == ax.get_ylim()


@pytest.mark.parametrize("text", [r"$\nonsense{$", "_hidden"])
def test_labels_stay_text(text):
    ax = plots.plot_band(draws(), label=text, title=text, ylabel=text)
    render(ax)
    assert legend(ax)[0] == ax.get_title() == ax.get_ylabel() == text


def test_chinese_labels_use_a_newly_installed_font(bundled_fonts, tmp_path, monkeypatch):
    builder = FontBuilder(1000, isTTF=True)
    builder.setupGlyphOrder([".notdef", "han"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, "确诊"), "han"))
    builder.setupGlyf({name: TTGlyphPen(None).glyph() for name in (".notdef", "han")})
    builder.setupHorizontalMetrics({".notdef": (1000, 0), "han": (1000, 0)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Test Han", "styleName": "Regular", "psName": "TestHan"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(tmp_path / "han.ttf")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(tmp_path / "han.ttf")])
    ax = plots.plot_band(draws().rename("确诊"), label="确诊")
    render(ax)
    assert ax.yaxis.label.get_fontfamily()[-1] == "Test Han"


@pytest.mark.parametrize("has_boxes", [True, False])
def test_chinese_labels_with_no_font_warn_once(bundled_fonts, has_boxes):
    if not has_boxes:
        bundled_fonts[:] = [font for font in bundled_fonts if "Last Resort" not in font.name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        render(plots.plot_band(draws().rename("新增病例"), label="武汉", title="湖北"))
    assert [str(each.message)[:17] for each in caught] == ["No installed font"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.plot_band(draws(age=[1, 2]), ax=plt.gca()), "2 panels"),
        (lambda: plots.plot_band(draws(), ax=plt.figure()), "matplotlib Axes"),
        (lambda: plots.plot_band(draws()[0]), "needs draws over"),
        (lambda: be.plot_band(draws().to_dataset()), "one DataArray.*got Dataset"),
        (lambda: be.plot_band(draws().astype(str)), "must hold numbers"),
        (lambda: be.plot_band(draws(), observed=[1, 2]), "observed must be.*got list"),
        (lambda: be.plot_band(draws(), observed=pd.Series([1, 2])), "dates as its index"),
        (lambda: plots.plot_band(draws(age=[1]), observed=draws()[0, 0]), "must run over"),
        (lambda: plots.plot_distribution(draws(), xlabel=""), "one value a draw"),
        (lambda: plots.plot_distribution(draws()[:, :, 0] * np.nan, xlabel=""), "No draw"),
        (lambda: plots.plot_series(xr.Dataset(), None, units={}), "nothing to plot"),
        (lambda: plots.plot_prior_posterior(xr.Dataset(), draws().to_dataset()), "none of"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(("step", "shown"), [(5, True), (-5, False)])
def test_a_running_total_is_never_drawn_as_falling(step, shown):
    past = xr.full_like(draws(), 100).to_dataset()
    ahead = xr.full_like(draws(start="2024-01-11"), 100 + step).to_dataset()
    ax = plots.plot_series(ahead, None, units={"cases": "Running total"}, history=past)
    assert bool(lines(ax, "background")) == shown


def test_a_column_of_a_table_is_drawn_on_its_own_dates():
    column = pd.Series([3, np.nan, 5], pd.date_range("2024-01-04", periods=3, name="day"))
    (points,) = lines(be.plot_band(draws(), observed=column), "observed")
    assert list(pd.DatetimeIndex(points.get_xdata()).day) == [4, 6]
    assert list(points.get_ydata()) == [3, 5]


def test_a_weekly_column_beside_a_daily_one_has_its_band():
    daily = draws(days=22)
    both = xr.Dataset({"daily": daily, "weekly": daily.isel(date=slice(None, None, 7))})
    (median,) = lines(plots.plot_series(both, None, units={})[1], "median")
    np.testing.assert_allclose(median.get_ydata(), daily.median(("chain", "draw"))[::7])
