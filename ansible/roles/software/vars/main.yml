---
release_dir: /opt/deltagrid/releases/{{ bundle.release }}
