# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The plain ZNE that takes over where the noise could not be measured."""

import numpy as np
import pytest
from mitiq.zne.inference import RichardsonFactory

from mitiq_pzne.data.estimates import Estimates
from mitiq_pzne.data.priors import PRIORS
from mitiq_pzne.inference.unmeasured import exponential_zne

SCALES = np.array([1.0, 3.0, 5.0])
VALUES = -0.8 * np.exp(-0.3 * SCALES)


def fit(values, centred):
    data = Estimates(
        values[None], np.empty(0), 1, 1e-3 * np.eye(3), centred=centred
    )
    return exponential_zne(SCALES, data)


def test_it_is_exponential_where_the_asymptote_is_known():
    found = fit(VALUES, True)
    assert found.values == pytest.approx([-0.8])
    assert found.worst_case_error == pytest.approx(
        [PRIORS.scaling_width * 0.8 * 0.3]
    )


def test_it_is_richardsons_where_it_is_not():
    wanted = RichardsonFactory.extrapolate(SCALES, VALUES)
    assert fit(VALUES, False).values == pytest.approx([wanted])


@pytest.mark.parametrize("centred", [True, False])
def test_its_derivatives_are_those_of_finite_differences(centred):
    found, step = fit(VALUES, centred), 1e-7
    moved = [fit(VALUES + step * row, centred).values[0] for row in np.eye(3)]
    assert found.by_value[0] == pytest.approx(
        (moved - found.values) / step, rel=1e-4
    )
