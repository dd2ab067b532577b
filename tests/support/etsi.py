"""Messages as applications write them for Vanetza-NAP, in its two layouts."""

WHERE = {"latitude": -33.4488897, "longitude": -70.6692655}

FLAT_CAM = {
    **WHERE,
    **dict.fromkeys(("accEngaged", "gasPedal", "cruiseControl", "speedLimiter"), False),
    **dict.fromkeys(("brakePedal", "emergencyBrake", "collisionWarning"), True),
    "stationID": 4242,
    "stationType": 6,
    "altitude": 800001,
    "altitudeConf": 15,
    "semiMajorConf": 250,
    "semiMinorConf": 4095,
    "semiMajorOrient": 905,
    "heading": 271.5,
    "headingConf": 127,
    "speed": 13.89,
    "speedConf": 0.5,
    "acceleration": -4.5,
    "curvature": 1023,
    "yawRate": 32767,
    "driveDirection": "BACKWARD",
    "length": 12.1,
    "width": 2.5,
    "specialVehicle": {"publicTransportContainer": {"embarkationStatus": True}},
}


def denm(layout, number=7):
    ending = "ID" if layout == "flat" else "Id"
    cause = {"causeCode": 94, "subCauseCode": 2}
    ellipse = {"semiMajorConfidence": 3, "semiMinorConfidence": 4095, "semiMajorOrientation": 12.5}
    return {
        "management": {
            f"action{ending}": {f"originatingStation{ending}": 99, "sequenceNumber": number},
            "detectionTime": 1797854400.125,
            "referenceTime": 1797854400.5,
            "eventPosition": {
                **WHERE,
                "positionConfidenceEllipse": ellipse,
                "altitude": {"altitudeValue": 520.25, "altitudeConfidence": 4},
            },
            "validityDuration": 30,
            "stationType": 5,
        },
        "situation": {
            "informationQuality": 6,
            "eventType": cause if layout == "flat" else {"ccAndScc": {"stationaryVehicle94": 2}},
        },
    }


PLAIN_DENM = {
    "denm": {
        "management": {
            "actionID": {"originatingStationID": 99, "sequenceNumber": 1},
            "eventPosition": WHERE,
        },
        "situation": {"eventType": {"causeCode": 2}},
    }
}

_SIGNAL = {
    "signalGroup": 4,
    "state-time-speed": [{"eventState": 3, "timing": {"minEndTime": 1234}}],
}
_NODE = {"delta": {"node-LatLon": {"lat": -33.4488, "lon": -70.6692}}}
_LANE = {
    "laneID": 6,
    "laneAttributes": {"directionalUse": {"ingressPath": True}, "laneType": {"vehicle": {}}},
    "nodeList": {"nodes": [_NODE, _NODE]},
}
_CROSSING = {"id": {"id": 31}, "revision": 1}
_CENTRE = {"lat": WHERE["latitude"], "long": WHERE["longitude"]}

EACH_KIND = {
    "denm": denm("flat"),
    "cam": FLAT_CAM,
    "spatem": {"intersections": [_CROSSING | {"states": [_SIGNAL]}]},
    "mapem": {
        "msgIssueRevision": 2,
        "intersections": [_CROSSING | {"refPoint": _CENTRE, "laneSet": [_LANE]}],
    },
    "cpm": {"managementContainer": {"referencePosition": WHERE}, "cpmContainers": [{"a": [1.5]}]},
    "vam": {"vamParameters": {"basicContainer": {"stationType": 1, "referencePosition": WHERE}}},
}
