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
