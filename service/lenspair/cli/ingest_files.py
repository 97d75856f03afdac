"""What ``ingest`` does with each thing that it has read, and what it tells the user."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from lenspair.archive.database import Transaction
from lenspair.cli.display import note
from lenspair.cli.options import complain
from lenspair.common.text import printable
from lenspair.common.times import format_time
from lenspair.errors import ArchiveUnavailableError, InputError
from lenspair.events.alert import Alert, AlertType, Arrival, check_event_id, is_mock
from lenspair.events.event import same_signal
from lenspair.formats.streams import explain
from lenspair.ingest.files.bare_maps import MapOptions
from lenspair.ingest.files.folders import list_files
from lenspair.ingest.files.reading import EventBins, Item
from lenspair.ingest.files.sample_files import SampleFile
from lenspair.ingest.files.walk import Remark
from lenspair.ingest.pipeline import Pipeline
from lenspair.ingest.samples import add_samples

_ONE_EVENT = "--id, --time, --snr, --chirp-mass and --use describe one bare map or event"
_MOST_LIKE_REMARKS = 20


def check_options(options: MapOptions, files: Sequence[Path]) -> None:
    """Refuse flags that cannot be right, before anything is read."""
    if options.event_id is not None:
        check_event_id(options.event_id)
    if options.snr is not None and not 0 < options.snr < 1e5:
        raise InputError("--snr must be a positive number")
    if options.chirp_mass is not None and not 0.1 <= options.chirp_mass <= 1000:
        raise InputError("--chirp-mass must be from 0.1 to 1000 solar masses")
    if options != MapOptions() and len(list_files(files) or files) > 1:
        raise InputError(f"{_ONE_EVENT}, but several files are given")


def one_event(items: Iterable[tuple[Path, Item]], options: MapOptions) -> list[tuple[Path, Item]]:
    """Read to the end before anything is stored, to be sure of what the flags describe."""
    kept, alerts = [], []
    for path, item in items:
        kept.append((path, item))
        if not isinstance(item, Arrival):
            continue
        alerts.append(item.alert)
        if len(alerts) > 1 and AlertType.MAP in (alerts[0].type, item.alert.type):
            raise InputError(f"{_ONE_EVENT}, but {path.name} is one of several in its archive")
        if item.alert.event_id != alerts[0].event_id:
            raise InputError(f"{_ONE_EVENT}, but {path} holds several events")
    if any(isinstance(item, InputError) for _, item in kept) and not alerts:
        return [each for each in kept if isinstance(each[1], InputError)][:1]
    maps = {alert.map.id for alert in alerts if alert.map}
    sampled = sum(isinstance(item, SampleFile) for _, item in kept)
    if sampled > 1 and (options.event_id or options.time or options.use):
        raise InputError(f"{_ONE_EVENT}, but there are {sampled} files of samples")
    if options.use and len(maps) != 1 and not (sampled and not maps):
        raise InputError(f"--use needs a file with one sky map, and this has {len(maps)}")
    if not alerts and (options.snr or options.chirp_mass or (options.time and not sampled)):
        raise InputError("--time, --snr and --chirp-mass need a bare map or an alert")
    return kept


class Ingestion:
    """Feeds a pipeline. Only a failure of the archive itself ends that."""

    def __init__(self, pipeline: Pipeline, options: MapOptions) -> None:
        self.counts = Counter(dict.fromkeys(("stored", "repeated", "dropped", "failed"), 0))
        self.taken = 0
        self._pipeline = pipeline
        self._options = options
        self._mapped: set[str] = set()
        self._remarks: Counter[str] = Counter()

    def take(self, path: Path, item: Item) -> None:
        """Store one thing, or say why not."""
        if isinstance(item, Remark):
            self._remark(path, item)
            return
        self.taken += 1
        try:
            self.counts[self._store(path, item)] += 1
        except ArchiveUnavailableError:
            raise
        except Exception as error:  # noqa: BLE001
            complain(f"{path}: {explain(error)}")
            self.counts["failed"] += 1

    def say_maps_in_use(self) -> None:
        """Name the map that stands for each signal, where a bare map is one of several."""
        with self._pipeline.database.transaction() as tx:
            signals = sorted({tx.events.get(name).signal_id for name in self._mapped})
            lines = list(filter(None, (_map_in_use(tx, signal) for signal in signals)))
        for line in lines:
            note(printable(line))
        if lines:
            note("To use another map, ingest its file with --use.")

    def _remark(self, path: Path, remark: Remark) -> None:
        self.taken += remark.is_input
        self._remarks[remark.text] += 1
        if self._remarks[remark.text] <= _MOST_LIKE_REMARKS:
            note(printable(f"{path}: {remark.text}."))
        elif self._remarks[remark.text] == _MOST_LIKE_REMARKS + 1:
            note(printable(f"More files, which are not listed: {remark.text}."))

    def _store(self, path: Path, item: Arrival | EventBins | SampleFile | InputError) -> str:
        if isinstance(item, InputError):
            raise item
        if isinstance(item, EventBins):
            return self._store_bins(item)
        if isinstance(item, SampleFile):
            is_new, fate = add_samples(self._pipeline, item.samples)
            note(printable(f"{path}: {item.taken}. {fate}."))
            return "stored" if is_new else "repeated"
        if item.alert.type == AlertType.MAP and self._options.time is None:
            self._check_not_moved(item.alert)
        outcome = self._pipeline.process(item)
        if outcome.event and item.alert.map:
            self._mapped.add(outcome.event.id)
        return outcome.status

    def _check_not_moved(self, alert: Alert) -> None:
        """The pipeline takes a stored map at a new time for a correction. Only --time means one."""
        with self._pipeline.database.transaction() as tx:
            history = tx.events.history(alert.event_id)
        before = next((each.time for each in history if each.digest == alert.digest), None)
        if before and alert.time and not same_signal(before, alert.time):
            raise InputError(
                f"{alert.event_id} has this map at {format_time(before)}, but the file says "
                f"{format_time(alert.time)}; give --id if it is another event, or --time to move it"
            )

    def _store_bins(self, item: EventBins) -> str:
        if is_mock(item.event_id) and not self._pipeline.include_mock:
            return "dropped"
        with self._pipeline.database.transaction() as tx:
            known = item.bins in tx.statements.bins(item.event_id)
        self._pipeline.set_mass_bins(item.event_id, item.bins)
        return "repeated" if known else "stored"


def _map_in_use(tx: Transaction, signal_id: str) -> str | None:
    signal = tx.events.get(signal_id)
    history = tx.events.signal_history(signal)
    count = len({alert.map.id for alert in history if alert.map})
    if count < 2 or signal.retracted or all(alert.type != AlertType.MAP for alert in history):
        return None
    if (source := tx.events.map_in_use(signal)) is None:
        return None
    if source.type == AlertType.MAP:
        which = source.origin or f"the file of {format_time(source.created)}"
    else:
        which = f"that of the {source.type} alert of {format_time(source.created)}"
    return f"{signal_id} has {count} maps, and uses {which}."
