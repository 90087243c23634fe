"""IEC 61850: data models, SCL files, MMS and GOOSE."""
