"""`obud pki serve`. A request passes `server`, `gate` and `registrar`, in that order."""
