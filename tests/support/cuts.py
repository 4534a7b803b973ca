"""An SLC cut and wrapped in the ways that the services and their tools do."""

import copy
from datetime import datetime, timedelta

from lxml import etree


def cut_annotation(source, indices, numbered=True):
    """The annotation with a run of its bursts. Without `numbered` it is as burst2safe writes it."""
    root = etree.parse(source).getroot()
    bursts, lines = root.find("swathTiming/burstList"), int(root.findtext("swathTiming/linesPerBurst"))
    bursts[:] = [bursts[index] for index in indices]
    duration = timedelta(seconds=(lines - 1) * float(root.findtext(".//azimuthTimeInterval")))
    start, last = (datetime.fromisoformat(bursts[k].findtext("azimuthTime")) for k in (0, -1))
    for tag, time in ("startTime", start), ("stopTime", last + duration):
        root.find(f"adsHeader/{tag}").text = time.isoformat(timespec="microseconds")
    for point in root.findall(".//geolocationGridPoint"):
        line = int(point.findtext("line")) - indices[0] * lines
        point.find("line").text = str(line)
        if not numbered and not 0 <= line <= len(indices) * lines:
            point.getparent().remove(point)
    if not numbered:
        root.find(".//imageInformation/sliceNumber").text = "0"
        root.find(".//sliceList").clear()
    return root, start, last


def burst_product(source, index, folder):
    """One burst, laid out as the Copernicus Data Space serves it."""
    root, start, _ = cut_annotation(source, [index])
    manifest = etree.parse(source.parents[1] / "manifest.safe")
    for tag in "startTime", "stopTime":
        manifest.find(f".//{{*}}acquisitionPeriod/{{*}}{tag}").text = root.findtext(f"adsHeader/{tag}")
    mission, swath, _, channel = source.name.split("-")[:4]
    time, take = f"{start:%Y%m%dT%H%M%S}", f"{int(root.findtext('adsHeader/missionDataTakeId')):06}"
    safe = folder / f"{mission}_SLC_{time}_{100000 + index}_{swath}_{channel}_{take}.SAFE".upper()
    _write(root, safe / f"annotation/{source.name[:15]}{100000 + index}-{time}-{take}.xml")
    manifest.write(safe / "manifest.safe")
    return safe


def assembled_product(runs, folder):
    """Runs of bursts, by annotation, as burst2safe joins them: one channel, and the parent's manifest."""
    cuts = {source: cut_annotation(source, indices, numbered=False) for source, indices in runs.items()}
    parent = next(iter(runs)).parents[1]
    start, stop = min(cut[1] for cut in cuts.values()), max(cut[2] for cut in cuts.values())
    times = f"{start:%Y%m%dT%H%M%S}_{stop:%Y%m%dT%H%M%S}"
    safe = folder / f"{parent.name[:14]}SV_{times}_{parent.name[49:63]}C0DE.SAFE"
    for source, (root, _, _) in cuts.items():
        _write(root, safe / "annotation" / source.name)
    (safe / "manifest.safe").write_bytes((parent / "manifest.safe").read_bytes())
    return safe


def asf_burst_xml(safe, target):
    root = etree.Element("burst")
    etree.SubElement(root, "manifest").append(etree.parse(safe / "manifest.safe").getroot())
    metadata = etree.SubElement(root, "metadata")
    for path in sorted(safe.glob("annotation/*.xml")):
        annotation = etree.parse(path).getroot()
        for kind, children in ("product", list(annotation)), ("noise", [annotation[0]]):
            node = etree.SubElement(metadata, kind, source_filename=path.name)
            for tag in "swath", "polarisation":
                etree.SubElement(node, tag).text = annotation.findtext(f"adsHeader/{tag}")
            etree.SubElement(node, "content").extend(map(copy.deepcopy, children))
    return _write(root, target)


def loose_annotation(source, indices, folder):
    name = f"{source.stem} {indices[0]} to {indices[-1]}.xml"
    return _write(cut_annotation(source, indices)[0], folder / name)


def _write(root, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(etree.tostring(root))
    return path
