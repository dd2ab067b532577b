-- A Wireshark dissector for obud's beacons and alerts. Copy it to the personal Lua plugins folder, or:
--
--   tshark -X lua_script:deploy/obud.lua -r FILE -O obud
--
-- It checks no signature. `obud inspect` does that.

local obud = Proto("obud", "obud safety beacon")
local f = obud.fields
f.version = ProtoField.uint8("obud.version", "Version")
f.alert = ProtoField.bool("obud.alert", "Alert")
f.cause = ProtoField.string("obud.cause", "Cause")
f.tokens = ProtoField.bytes("obud.tokens", "Token")
f.time = ProtoField.uint64("obud.time", "Slot start, or an alert's time (microseconds)")
f.certificate = ProtoField.none("obud.certificate", "Certificate")
f.pseudonym = ProtoField.string("obud.pseudonym", "Pseudonym")
f.issuer = ProtoField.bytes("obud.issuer", "Issuer")
f.public_key = ProtoField.bytes("obud.public_key", "Public key")
f.not_before = ProtoField.uint32("obud.not_before", "Not before")
f.not_after = ProtoField.uint32("obud.not_after", "Not after")
f.certificate_signature = ProtoField.bytes("obud.certificate_signature", "Authority's signature")
f.key = ProtoField.bytes("obud.key", "Key of the previous slot")
f.lat = ProtoField.double("obud.lat", "Latitude")
f.lon = ProtoField.double("obud.lon", "Longitude")
f.speed_mps = ProtoField.double("obud.speed_mps", "Speed (m/s)")
f.heading_deg = ProtoField.double("obud.heading_deg", "Heading (degrees)")
f.accuracy_m = ProtoField.double("obud.accuracy_m", "Accuracy (m)")
f.hints = ProtoField.bytes("obud.hints", "Hint")
f.secret = ProtoField.bytes("obud.secret", "Secret of this content")
f.seals = ProtoField.string("obud.seals", "Seal of a coming beacon")
f.payload = ProtoField.bytes("obud.payload", "Payload")
f.signature = ProtoField.bytes("obud.signature", "Signature")
f.mac = ProtoField.bytes("obud.mac", "MAC")
local malformed = ProtoExpert.new("obud.malformed", "Neither a beacon nor an alert",
    expert.group.MALFORMED, expert.severity.ERROR)
obud.experts = {malformed}

-- Field, name, wire units in one of ours, least and greatest value on the wire.
local STATUS = {
    {f.lat, "Latitude", 1e7, -9e8, 9e8},
    {f.lon, "Longitude", 1e7, -18e8, 18e8},
    {f.speed_mps, "Speed", 100, 0, 65535},
    {f.heading_deg, "Heading", 100, 0, 35999},
    {f.accuracy_m, "Accuracy", 100, 0, 65535},
}
local UNSIGNED, NEGATIVE, BYTES, ARRAY, NULL = 0, 1, 2, 4, 0xf6
local BEACON, ALERT = 1, 2
local CAUSES = {"braking", "swerve", "message"}
local FORECAST_MARK = 0xf0ca
local COARSE_CLOCK = "6f6275643120636f6172736500000000"
local ETSI = {
    [0x0101] = "DENM", [0x0102] = "CAM", [0x0201] = "DENM", [0x0202] = "CAM",
    [0x0204] = "SPATEM", [0x0205] = "MAPEM", [0x0110] = "VAM",
}
local PACK_MARK, MOST_PACKED = 0xFE504B01, 16
local SMALLEST = {[1] = 24, [2] = 256, [4] = 65536, [8] = 4294967296}

-- BLAKE2b (RFC 7693) of one block, on 32-bit halves: a word's low half, and then its high one.
local IV = {[0] = 0xf3bcc908, 0x6a09e667, 0x84caa73b, 0xbb67ae85, 0xfe94f82b, 0x3c6ef372,
    0x5f1d36f1, 0xa54ff53a, 0xade682d1, 0x510e527f, 0x2b3e6c1f, 0x9b05688c, 0xfb41bd6b, 0x1f83d9ab,
    0x137e2179, 0x5be0cd19}
local SIGMA = {"0123456789abcdef", "ea489fd61c02b753", "b8c052fdae367194", "7931dcbe265a40f8",
    "905724afe1bc683d", "2c6a0b834d75fe19", "c51fed4a0763928b", "db7ec13950f4862a",
    "6fe9b308c2d714a5", "a2847615fb9e3cd0"}
local LANES = {{0, 8, 16, 24}, {2, 10, 18, 26}, {4, 12, 20, 28}, {6, 14, 22, 30},
    {0, 10, 20, 30}, {2, 12, 22, 24}, {4, 14, 16, 26}, {6, 8, 18, 28}}
local WORD = 4294967296

local function pseudonym_of(certificate)
    local xor, m, h, v = bit.bxor, {}, {}, {}
    local function add(at, low, high)
        low = v[at] % WORD + low % WORD
        v[at], v[at + 1] = low % WORD, (v[at + 1] + high + (low >= WORD and 1 or 0)) % WORD
    end
    local function mix(at, with, turn)
        local low, high = xor(v[at], v[with]), xor(v[at + 1], v[with + 1])
        if turn >= 32 then
            low, high, turn = high, low, turn - 32
        end
        v[at] = turn == 0 and low or xor(bit.rshift(low, turn), bit.lshift(high, 32 - turn))
        v[at + 1] = turn == 0 and high or xor(bit.rshift(high, turn), bit.lshift(low, 32 - turn))
    end
    -- A digest of 16 bytes, and the personalisation "obud1 pseudonym".
    local parameters = {[0] = 0x01010010,
        [12] = 0x6475626f, [13] = 0x73702031, [14] = 0x6f647565, [15] = 0x006d796e}
    for i = 0, 31 do
        m[i] = i < 30 and certificate(4 * i, 4):le_uint() or 0
    end
    for i = 0, 15 do
        h[i] = xor(IV[i], parameters[i] or 0)
        v[i], v[i + 16] = h[i], IV[i]
    end
    v[24], v[28], v[29] = xor(v[24], 120), bit.bnot(v[28]), bit.bnot(v[29])
    for round = 0, 11 do
        for step = 0, 15 do
            local lane, first = LANES[math.floor(step / 2) + 1], step % 2 == 0
            local a, b, c, d = lane[1], lane[2], lane[3], lane[4]
            local word = 2 * tonumber(SIGMA[round % 10 + 1]:sub(step + 1, step + 1), 16)
            add(a, v[b], v[b + 1])
            add(a, m[word], m[word + 1])
            mix(d, a, first and 32 or 16)
            add(c, v[d], v[d + 1])
            mix(b, c, first and 24 or 63)
        end
    end
    local hex = ""
    for i = 0, 3 do
        hex = hex .. bit.tohex(bit.bswap(xor(h[i], v[i], v[i + 16])))
    end
    return hex
end

-- Raises an error at the first byte that does not fit. Returns the payload.
local function dissect(tvb, tree, pinfo)
    local at = 0

    local function take(size)
        at = at + size
        return tvb(at - size, size)
    end

    -- A canonical CBOR head: its major type, its argument, and the bytes that hold the argument.
    local function head()
        local range = take(1)
        local major, value = range:bitfield(0, 3), range:bitfield(3, 5)
        if value >= 24 then
            local size = ({1, 2, 4, 8})[value - 23]
            range = take(size)
            value = range:uint64():tonumber()
            assert(value >= SMALLEST[size])
        end
        return major, value, range
    end

    local function expect(wanted, least, most)
        local major, value, range = head()
        assert(major == wanted and value >= least and value <= (most or least))
        return value, range
    end

    local function null()
        return tvb(at, 1):uint() == NULL and take(1)
    end

    local function bytes(parent, field, least, most)
        local range = take((expect(BYTES, least, most)))
        parent:add(field, range)
        return range
    end

    local function moment(parent, field, least, most, per_second)
        local value, range = expect(UNSIGNED, least, most)
        local known, date = pcall(os.date, "!%Y-%m-%d %H:%M:%S UTC", math.floor(value / per_second))
        parent:add(field, range):append_text(known and date and " (" .. date .. ")" or "")
    end

    expect(ARRAY, 9)
    local version, version_at = expect(UNSIGNED, BEACON, ALERT)
    local alert, cause = version == ALERT, nil
    tree:add(f.version, version_at)
    tree:add(f.alert, version_at, alert):set_generated()
    moment(tree, f.time, 2 ^ 32, 2 ^ 64, 1e6)

    local certificate = tree:add(f.certificate, tvb(at, 120))
    if tree:referenced(f.pseudonym) then -- It is costly, so only when it is shown or filtered on.
        certificate:add(f.pseudonym, tvb(at, 120), pseudonym_of(tvb(at, 120))):set_generated()
    end
    expect(ARRAY, 5)
    bytes(certificate, f.issuer, 8)
    local public_key = bytes(certificate, f.public_key, 32)
    moment(certificate, f.not_before, 65536, 2 ^ 32 - 1, 1)
    moment(certificate, f.not_after, 65536, 2 ^ 32 - 1, 1)
    bytes(certificate, f.certificate_signature, 64)
    if alert then
        local range = take((expect(BYTES, 10)))
        cause = assert(CAUSES[range(0, 1):uint()])
        assert(range(1, 9):bytes():tohex() == string.rep("00", 9))
        tree:add(f.cause, range, cause)
    else
        bytes(tree, f.key, 10)
    end

    expect(ARRAY, #STATUS)
    for _, item in ipairs(STATUS) do
        local field, name, scale, least, most = item[1], item[2], item[3], item[4], item[5]
        local start, value = at, nil
        if not null() then
            local major, argument = head()
            assert(major == UNSIGNED or (major == NEGATIVE and least < 0))
            assert(argument < (least < 0 and 2 ^ 32 or 65536))
            value = major == NEGATIVE and -1 - argument or argument
        end
        if value and value >= least and value <= most then
            tree:add(field, tvb(start, at - start), value / scale)
        else
            tree:add(tvb(start, at - start), name .. ": unknown")
        end
    end

    local hints = expect(ARRAY, 0, 8)
    local before, last
    for _ = 1, hints do
        before, last = last, bytes(tree, alert and f.tokens or f.hints, 16)
        if last:bytes():tohex(true) == COARSE_CLOCK then
            tree:add(last, "Coarse clock: this sender's MACs do not count")
        end
    end
    if not alert and before and before(0, 2):uint() == FORECAST_MARK then
        -- The first seal spans both places, and so the CBOR head between them.
        local first = before(12, 4):bytes():tohex(true) .. last(0, 6):bytes():tohex(true)
        local forecast = tree:add(tvb(before:offset(), 33), "Forecast, in the last two hints")
        forecast:add(f.secret, before(2, 10))
        forecast:add(f.seals, tvb(before:offset() + 12, 11), first)
        forecast:add(f.seals, last(6, 10), last(6, 10):bytes():tohex(true))
        hints = hints - 2
    end
    local payload = not null() and bytes(tree, f.payload, 0, 1000)
    bytes(tree, f.signature, 64)
    if alert then
        assert(take((expect(BYTES, 10))):bytes():tohex() == string.rep("00", 10))
    else
        bytes(tree, f.mac, 10)
    end
    assert(at == tvb:len())
    pinfo.cols.info = string.format("%s, public key %s..., %d %s",
        alert and "Alert (" .. cause .. ")" or "Beacon",
        public_key:range(0, 4):bytes():tohex(true), hints, alert and "tokens" or "hints")
    return payload
end

-- Whatever is not a whole pack is one message.
local function messages_in(payload)
    local size, at, count, found = payload:len(), 4, 0, {}
    if size < 4 or payload(0, 4):uint() ~= PACK_MARK then return {payload} end
    while at + 2 <= size and count < MOST_PACKED do
        local length = payload(at, 2):uint()
        if length > 0 and at + 2 + length <= size then found[#found + 1] = payload(at + 2, length) end
        at, count = at + 2 + length, count + 1
    end
    return (at == size and count > 1) and found or {payload}
end

function obud.dissector(tvb, pinfo, root)
    pinfo.cols.protocol = "obud"
    local tree = root:add(obud, tvb())
    local whole, payload = pcall(dissect, tvb, tree, pinfo)
    if not whole then
        pinfo.cols.info = "Malformed, cut off, or of another version"
        tree:add_proto_expert_info(malformed)
    elseif payload then
        for _, message in ipairs(messages_in(payload)) do
            if message:len() >= 6 and ETSI[message(0, 2):uint()] then
                pcall(function() Dissector.get("its"):call(message:tvb(), pinfo, root) end)
            end
        end
    end
    return tvb:len()
end

DissectorTable.get("udp.port"):add(47347, obud)

-- On other ports, a beacon is known by its first bytes.
obud:register_heuristic("udp", function(tvb, pinfo, root)
    local head = tvb:len() >= 200 and tvb(0, 3):uint()
    if (head ~= 0x89011b and head ~= 0x89021b) or tvb(11, 2):uint() ~= 0x8548 then
        return false
    end
    obud.dissector(tvb, pinfo, root)
    return true
end)
