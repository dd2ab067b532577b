"""The stages of a received beacon. Each calls only those after it.

    admission -> checks -> tesla -> seals -> hints -> delivery -> audit

A beacon waits in `queues` until a signature check, a MAC, a seal or a hint speaks for it.
`scheduler` says whose signature is checked next. An alert goes its own way, from admission through
`alerts` and checks to delivery.
"""
