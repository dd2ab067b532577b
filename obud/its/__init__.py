"""ETSI CAM and DENM, as UPER in a beacon's payload. pycrate is imported only when it is used."""
