"""`python -m infra.grafana` writes the files that Compose and the chart give to Grafana."""

from .files import FOLDER, files

for name, content in files().items():
    (path := FOLDER / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content, encoding="utf-8", newline="\n")
    print(path)
