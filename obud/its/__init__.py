"""ETSI's messages, as a beacon's payload carries them. pycrate is imported only when it is used."""
