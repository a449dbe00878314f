import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from srbmodel import classical
from srbmodel.classical import Sample
from srbmodel.core.errors import InputError

counts = st.integers(50, 10**7)
samples = st.builds(Sample, counts, counts)
tiny_samples = (
    st.tuples(st.integers(0, 40), st.integers(0, 40)).filter(any).map(lambda pair: Sample(*pair))
)
ratios = st.floats(0.9, 1.4)


def swapped(sample):
    return Sample(sample.females, sample.males)


@given(samples, st.sampled_from(["fellman-eriksson", "visaria", "exact"]))
def test_an_interval_holds_the_ratio_and_widens_with_its_level(sample, method):
    narrow = classical.interval(sample, method=method, level=0.8)
    wide = classical.interval(sample, method=method, level=0.99)
    assert 0 < wide.lower < narrow.lower < sample.srb < narrow.upper < wide.upper


@given(samples)
def test_the_two_normal_intervals_have_fellmans_ratio_of_lengths(sample):
    plain, visaria = classical.interval(sample), classical.interval(sample, method="visaria")
    expected = 1 - stats.norm.ppf(0.975) ** 2 * sample.srb / sample.births
    assert (plain.upper - plain.lower) / (visaria.upper - visaria.lower) == approx(expected)


@given(tiny_samples)
def test_exact_limits_leave_the_stated_binomial_tails(sample):
    result = classical.interval(sample, method="exact")
    if sample.males:
        share = result.lower / (1 + result.lower)
        assert stats.binom.sf(sample.males - 1, sample.births, share) == approx(0.025)
    if sample.females:
        share = result.upper / (1 + result.upper)
        assert stats.binom.cdf(sample.males, sample.births, share) == approx(0.025)
    assert (result.lower == 0, result.upper == math.inf) == (not sample.males, not sample.females)


@given(samples, ratios)
def test_a_test_rejects_just_when_the_interval_excludes(sample, reference):
    limits = classical.interval(sample)
    rejects = classical.against_reference(sample, reference).p_value < 0.05
    assert rejects == (not limits.lower <= reference <= limits.upper)


@settings(max_examples=15)
@given(tiny_samples, tiny_samples)
def test_the_exact_comparison_agrees_with_scipy(first, second):
    assume(first.males + second.males and first.females + second.females)
    table = [[first.males, first.females], [second.males, second.females]]
    result = classical.compare(first, second, method="exact")
    expected = stats.contingency.odds_ratio(table).confidence_interval()
    assert (result.lower, result.upper) == approx(tuple(expected), rel=1e-6)
    assert result.exact_p_value == approx(stats.fisher_exact(table).pvalue)


def test_the_exact_comparison_approaches_walds_for_a_large_country():
    first, second = Sample(13_000_000, 12_000_000), Sample(12_985_000, 12_000_000)
    exact, wald = classical.compare(first, second, method="exact"), classical.compare(first, second)
    assert (exact.lower, exact.upper) == approx((wald.lower, wald.upper), abs=1e-6)
    assert exact.exact_p_value == approx(wald.p_value, rel=0.01)


@given(samples, samples)
def test_swapping_groups_or_sexes_inverts_a_comparison(first, second):
    result = classical.compare(first, second)
    for other in (
        classical.compare(second, first),
        classical.compare(swapped(first), swapped(second)),
    ):
        assert (other.odds_ratio, other.lower) == approx((1 / result.odds_ratio, 1 / result.upper))
        assert other.chi2 == approx(result.chi2, rel=1e-6, abs=1e-6)


@given(samples, samples)
def test_one_stratum_is_a_plain_comparison(first, second):
    plain, pooled = classical.compare(first, second), classical.mantel_haenszel([(first, second)])
    assert (pooled.lower, pooled.upper) == approx((plain.lower, plain.upper))
    births = first.births + second.births
    assert pooled.chi2 == approx(plain.chi2 * (births - 1) / births, rel=1e-6, abs=1e-6)


@given(st.lists(samples, min_size=2, max_size=8))
def test_krackows_test_is_pearsons(groups):
    table = [[group.males, group.females] for group in groups]
    expected = stats.chi2_contingency(table, correction=False)
    result = classical.homogeneity(groups, method="krackow")
    assert (result.chi2, result.df) == approx(
        (expected.statistic, expected.dof), rel=1e-6, abs=1e-6
    )


@given(ratios, ratios, st.floats(0.5, 0.99), st.sampled_from([True, False]))
def test_sample_size_and_detectable_ratio_are_inverses(srb, reference, power, two_sided):
    assume(0.005 < abs(srb - reference) < 0.3 and (srb > reference or not two_sided))
    alternative = "two-sided" if two_sided else "greater" if srb > reference else "less"
    design = {"alternative": alternative, "power": power}
    births = classical.sample_size(srb, reference, **design).births
    enough = classical.detectable_ratio(births, reference, **design).srb
    too_few = classical.detectable_ratio(births - 1, reference, **design).srb
    assert abs(enough - reference) <= abs(srb - reference) <= abs(too_few - reference)


def test_simulated_samples_have_the_stated_power_and_coverage():
    births = classical.sample_size(1.15, 1.07, power=0.8).births
    boys = np.random.default_rng(1).binomial(births, 1.15 / 2.15, 3000)
    drawn = [Sample(males, births - males) for males in boys]
    rejected = [classical.against_reference(sample, 1.07).p_value < 0.05 for sample in drawn]
    assert np.mean(rejected) == approx(0.8, abs=0.025)
    truth = births / 2.15 * (1.15 / 1.05 - 1)
    covered = [each.lower < truth < each.upper for each in map(classical.missing_girls, drawn)]
    assert np.mean(covered) == approx(0.95, abs=0.015)


def test_a_trend_agrees_with_regression_on_single_births():
    groups, years = [Sample(55, 50), Sample(90, 70), Sample(130, 80)], [2000, 2001, 2005]
    result = classical.trend(groups[::-1], years[::-1])
    year = np.repeat(years, [group.births for group in groups])
    male = np.concatenate([[1] * group.males + [0] * group.females for group in groups])
    line = stats.linregress(year, male)
    assert result.slope == approx(line.slope)
    assert result.slope_p_value == approx(stats.chi2.sf(len(male) * line.rvalue**2, 1))
    expected = stats.pearsonr(years, [group.share for group in groups])
    assert (result.correlation, result.correlation_p_value) == approx(tuple(expected))
    visaria = classical.interval(groups[0], method="visaria")
    assert (result.points[0].lower, result.points[0].upper) == approx(
        (visaria.lower, visaria.upper)
    )
    pooled = classical.trend(groups, years, band="pooled").points[0]
    assert (pooled.share_lower + pooled.share_upper) / 2 == approx(275 / 475)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Sample(-1, 5), "not -1"),
        (lambda: Sample(3.469, 5), "whole number, not 3.469"),
        (lambda: Sample(math.nan, 5), "not nan"),
        (lambda: Sample(0, 0), "no sex ratio"),
        (lambda: Sample.from_ratio(952, 1000), "952 is not a sex ratio"),
        (lambda: classical.interval(Sample(5, 0)), "--method exact"),
        (lambda: classical.interval(Sample(50, 50), level=95), "not 95"),
        (lambda: classical.interval(Sample(50, 50), method="wilson"), "not 'wilson'"),
        (lambda: classical.interval(Sample.from_ratio(105, 99), method="exact"), "counts"),
        (lambda: classical.compare(Sample(5, 0), Sample(7, 0)), "0 females"),
        (lambda: classical.mantel_haenszel([(Sample(5, 0), Sample(7, 3))]), "infinite"),
        (
            lambda: classical.mantel_haenszel(
                [(Sample(1, 0), Sample(10**9, 1)), (Sample(0, 1), Sample(1, 10**9))]
            ),
            "too few",
        ),
        (lambda: classical.homogeneity([Sample(50, 50)]), "at least 2"),
        (lambda: classical.trend([Sample(50, 50)] * 3, [1, 1, 2]), "different positions"),
        (lambda: classical.sample_size(107, 1.07), "both 1.07"),
        (lambda: classical.sample_size(1.1, 1.07, alternative="less"), "not less"),
        (lambda: classical.detectable_ratio(10, 1.07), "too few"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
