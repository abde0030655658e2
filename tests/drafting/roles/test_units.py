import numpy as np
import pandas as pd


def test_an_id_whose_units_have_traits_is_pointed_out_and_not_made_a_cluster(draft, rng):
    person = np.repeat(rng.permutation(200), 3)
    born = rng.integers(1940, 2000, 200)[person].astype(float)
    born[:60] = np.nan
    spec, text = draft(pd.DataFrame({"person_id": person, "born": born, "score": rng.normal(size=600)}))
    assert spec.clusters == () and "unit? per person_id (n = 60)" in text
