"""Made-up exports, in the forms that plants give them."""

import numpy as np
import pandas as pd

from clearwell.cli import main as entry


def water(hours=72, start="2024-03-10 01:00"):
    random, n = np.random.default_rng(1), np.arange(hours)
    noise = random.normal(size=(5, hours))
    return pd.DataFrame(
        {
            "residual": (0.6 + 0.1 * np.sin(n / 4) + 0.02 * noise[0]).round(2),
            "dose": (1.6 + 0.1 * noise[1]).round(2),
            "flow": (1000 + 80 * noise[2]).round(),
            "temperature": (12 + 0.2 * noise[3]).round(1),
            "turbidity": (3 + 0.4 * noise[4]).round(1),
        },
        pd.date_range(start, periods=hours, freq="h"),
    )


def japanese(table):
    """A daily report: a title, a row of units, the date once a day, 24:00, and summaries."""
    lines = [
        "北部浄水場 運転日報,,,,,,,,,",
        ",,,,,,,,,",
        "日付,時刻,浄水残塩,残塩設定値,次亜注入率,次亜注入量,送水流量,水温,原水濁度,塩素要求量",
        ",,mg/L,mg/L,mg/L,L/h,m3/h,℃,度,mg/L",
    ]
    for time, r in table.iterrows():
        day = time - pd.Timedelta(hours=1)
        date = f"{day.year}年{day.month}月{day.day}日" if not day.hour else ""
        lines.append(
            f"{date},{day.hour + 1}:00,{r.residual},0.{5 + time.day % 2},{r.dose},"
            f"{r.dose * r.flow / 120:.1f},{r.flow},{r.temperature},{r.turbidity},"
            f"{r.dose - r.residual:.2f}"
        )
    return "\r\n".join([*lines, ",平均,0.6,0.5,1.6,13,1000,12,3,1", ""]).encode("cp932")


def german(table):
    lines = ["Datum;Uhrzeit;Freies Chlor [mg/l];Chlordosierung [mg/l];Durchfluss [m³/h];"]
    lines[0] += "Wassertemperatur [°C];Trübung [NTU]"
    for time, r in table.iterrows():
        numbers = f"{r.residual};{r.dose};{r.flow:,.0f};{r.temperature};{r.turbidity}"
        lines.append(f"{time:%d.%m.%y;%H:%M};{numbers.translate(str.maketrans('.,', ',.'))}")
    return "\r\n".join(lines).encode("cp1252")


def historian(table):
    tags = {
        "residual": ("WTP.AIT301_CL2_RESIDUAL.PV", "mg/L"),
        "dose": ("WTP.HYPO_DOSE.PV", "ppm"),
        "flow": ("WTP.FIT100_PlantFlow.PV", "m3/h"),
        "temperature": ("WTP.WaterTemp.PV", "degC"),
    }
    lines = ["TagName,TimeStamp,Value,Units,Quality"]
    for name, (tag, unit) in tags.items():
        changes = table[name][table[name].diff() != 0]
        lines += [f"{tag},{t:%m/%d/%Y %H:%M:%S},{v},{unit},Good" for t, v in changes.items()]
    return "\n".join(lines).encode("utf-16")


def command(monkeypatch, capture, *arguments):
    """Run clearwell in this process, and return its status, output and errors."""
    monkeypatch.setattr("sys.argv", ["clearwell", *map(str, arguments)])
    monkeypatch.setattr(entry.gc, "freeze", lambda: None)
    monkeypatch.setattr(entry.gc, "set_threshold", lambda _: None)
    try:
        entry.main()
    except SystemExit as end:
        return end.code, *capture.readouterr()
