"""Files in the current folder, for commands to read."""

import io
import tarfile
import zipfile
from pathlib import Path

import fastavro
import yaml

from support.alerts import HERE, at, encode
from support.maps import blob, multiorder_fits


def write(name, data):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(data)
    return name


def dated_map(day=0, where=HERE, **cards):
    """Make a map of an event ``day`` days after 2025 began."""
    return multiorder_fits(blob(*where), **{"DATE_OBS": at(day)[:-1]} | cards)


def bare(name, day=0, where=HERE, **cards):
    return write(name, dated_map(day, where, **cards))


def ids(cli):
    return [event["id"] for event in cli("events", "--json")]


def tarred(files, **options):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", **options) as bundle:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            if isinstance(data, str):
                entry.type, entry.linkname, data = tarfile.SYMTYPE, data, b""
            entry.size = len(data)
            bundle.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as bundle:
        for name, data in files.items():
            bundle.writestr(name, data)
    return buffer.getvalue()


def as_voevent(record, role="observation"):
    """Write an alert as GraceDB's VOEvent of it."""

    def parameters(values):
        return "".join(f'<Param name="{k}" value="{v}"/>\n' for k, v in values.items())

    event = record["event"] or {}
    said = {"GraceID": record["superevent_id"], "AlertType": record["alert_type"].title()}
    groups = ""
    if event:
        said |= {key.title(): event[key] for key in ("group", "pipeline", "search")}
        said |= {"FAR": event["far"], "Significant": int(event["significant"])}
        said["Instruments"] = ",".join(event["instruments"])
        for kind in ("Classification", "Properties"):
            groups += f'<Group type="{kind}">\n{parameters(event[kind.lower()])}</Group>\n'
    if link := event.get("skymap_filename"):
        files = "https://gracedb.invalid/api/superevents/S/files"
        groups += (
            f'<Group type="GW_SKYMAP">{parameters({"skymap_fits": f"{files}/{link}"})}</Group>'
        )
    time = f"<ISOTime>{event['time'][:-1]}</ISOTime>" if event.get("time") else ""
    return f"""<?xml version='1.0' encoding='UTF-8'?>
<voe:VOEvent xmlns:voe="http://www.ivoa.net/xml/VOEvent/v2.0" role="{role}">
<Who><Date>{record["time_created"]}</Date></Who>
<What>{parameters(said)}{groups}</What>
<WhereWhen><ObsDataLocation><TimeInstant>{time}</TimeInstant></ObsDataLocation></WhereWhen>
</voe:VOEvent>
""".encode()


def as_meta_yaml(record):
    """Write an alert as gocart does, with a Python object among the extras."""
    event = record["event"] and {k: v for k, v in record["event"].items() if k != "skymap"}
    meta = {"ALERT": record | {"event": event}, "EXTRA": {"centre": (40, 20)}, "HEADER": {}}
    return yaml.dump(meta).encode()


def avro_of(schema, body, records=1):
    """Make a container around bytes that no honest writer would give."""

    def sized(data):
        return avro_long(len(data)) + data

    header = avro_long(1) + sized(b"avro.schema") + sized(encode(schema)) + avro_long(0)
    return b"Obj\x01" + header + bytes(16) + avro_long(records) + sized(body) + bytes(16)


def avro_long(number):
    buffer = io.BytesIO()
    fastavro.schemaless_writer(buffer, "long", number)
    return buffer.getvalue()
