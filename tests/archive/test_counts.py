from lenspair.archive.candidates import CandidateQuery
from lenspair.archive.database import Database
from lenspair.events.alert import is_mock
from lenspair.ingest.pipeline import Pipeline
from support.alerts import alert, crowd, feed, retraction


def test_counts_and_the_best_agree_with_the_list(either_url, judge):
    with Database(either_url) as database:
        pipeline = Pipeline(database, judge, include_mock=True)
        feed(pipeline, *crowd(12), alert("MS250101a"), alert("MS250101b", 0.1))
        feed(pipeline, alert("S250601a", 300), alert("S250601b", 301), retraction("S250601b", 301))
        with database.transaction() as tx:
            everything = list(tx.candidates.matching(CandidateQuery()))
            real = [each for each in everything if not is_mock(each.pair.first)]
            assert len(everything) > len(real) > 3
            levels = sorted([0, 30, 1e9, *(each.pair.rank for each in everything)])
            for without_mock, listed in ((False, everything), (True, real)):
                assert tx.candidates.best(3, without_mock=without_mock) == listed[:3]
                assert tx.candidates.count_ranked_above(levels, without_mock=without_mock) == [
                    sum(each.pair.rank >= level for each in listed) for level in levels
                ]
