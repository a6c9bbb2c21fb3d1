-- A Wireshark dissector for the SNAP header that snapnet's switches put on frames between them.
-- Copy it to Wireshark's personal Lua plugins folder, or run: tshark -X lua_script:snapnet.lua -r link.pcap

local snapnet = Proto("snapnet", "SNAP header of snapnet")

local ETHER_TYPE, VERSION = 0x88b5, 1
-- The bytes between the outer Ethernet header and the carried values.
local FIXED = 34
local DEEPEST_VECTOR = 32

-- Each fixed field, with its offset and length.
local fixed = {
    { ProtoField.uint8("snapnet.version", "Version"), 0, 1 },
    { ProtoField.uint32("snapnet.plan", "Plan digest", base.HEX), 2, 4 },
    { ProtoField.uint16("snapnet.inport", "Inport"), 6, 2 },
    { ProtoField.uint16("snapnet.outport", "Outport"), 8, 2 },
    { ProtoField.uint16("snapnet.target", "Target switch"), 10, 2 },
    { ProtoField.uint32("snapnet.visit", "State to visit"), 12, 4 },
    { ProtoField.uint16("snapnet.flow", "Flow hash", base.HEX), 16, 2 },
    { ProtoField.uint16("snapnet.segments", "Segments"), 18, 2 },
    { ProtoField.bytes("snapnet.offload", "Virtio header"), 20, 10 },
    { ProtoField.uint32("snapnet.carried", "Bytes of carried values"), 30, 4 },
}

-- A frame on its way to a copy of some state has this visit, and its carried values end in a mark, writes and a ticket.
local COPY, MARK, TICKET = 0xfffffffe, 0xffff, 32
local ticket = {
    { ProtoField.uint64("snapnet.ticket.offset", "Position in the stream of writes"), 0, 8 },
    { ProtoField.uint64("snapnet.ticket.needs", "Position that is needed"), 8, 8 },
    { ProtoField.uint32("snapnet.ticket.set", "Set of copies"), 16, 4 },
    { ProtoField.uint32("snapnet.ticket.epoch", "Epoch"), 20, 4 },
    { ProtoField.uint32("snapnet.ticket.visit", "State to visit afterwards"), 24, 4 },
    { ProtoField.uint16("snapnet.ticket.target", "Target switch afterwards"), 28, 2 },
    { ProtoField.uint8("snapnet.ticket.words", "Words of writes"), 30, 1 },
    { ProtoField.uint8("snapnet.ticket.kind", "Kind", base.DEC,
        { [0] = "packet", "writes", "applied by all", "missing" }), 31, 1 },
}
local register = ProtoField.uint16("snapnet.register", "Register")
local value = ProtoField.string("snapnet.value", "Value")
local malformed = ProtoExpert.new("snapnet.malformed", "The SNAP header is cut off or malformed",
    expert.group.MALFORMED, expert.severity.ERROR)

local fields = { register, value }
for _, field in ipairs(fixed) do fields[#fields + 1] = field[1] end
for _, field in ipairs(ticket) do fields[#fields + 1] = field[1] end
snapnet.fields = fields
snapnet.experts = { malformed }

-- By tag, the values of a fixed size: that size, and how to show them.
local simple = {
    [0] = { 0, function() return "null" end },
    [1] = { 0, function() return "False" end },
    [2] = { 0, function() return "True" end },
    [3] = { 8, function(bytes) return tostring(bytes:int64()) end },
    [4] = { 4, function(bytes) return tostring(bytes:ipv4()) end },
    [5] = { 16, function(bytes) return tostring(bytes:ipv6()) end },
    [6] = { 6, function(bytes) return bytes:bytes():tohex(true, ":") end },
}
local TEXT, VECTOR = 7, 8

local function quoted(text)
    return '"' .. text:gsub('[^ !#-Z%[%]^_`a-~]', function(byte) return string.format("\\x%02x", byte:byte()) end) .. '"'
end

-- The text of the value at an offset and the offset after it, or nothing if it does not end by `stop`.
local function read_value(buffer, at, stop, depth)
    if at >= stop or depth > DEEPEST_VECTOR then return end
    local tag = buffer(at, 1):uint()
    at = at + 1
    if simple[tag] then
        local size, show = simple[tag][1], simple[tag][2]
        if at + size <= stop then return show(size > 0 and buffer(at, size)), at + size end
    elseif tag == TEXT and at + 4 <= stop then
        local size = buffer(at, 4):uint()
        if at + 4 + size <= stop then return quoted(size > 0 and buffer:raw(at + 4, size) or ""), at + 4 + size end
    elseif tag == VECTOR and at < stop then
        local count, parts = buffer(at, 1):uint(), {}
        at = at + 1
        for part = 1, count do
            parts[part], at = read_value(buffer, at, stop, depth + 1)
            if not at then return end
        end
        return "(" .. table.concat(parts, ", ") .. ")", at
    end
end

local ethernet = Dissector.get("eth_withoutfcs")

function snapnet.dissector(buffer, packet, tree)
    -- Other experiments share the Ethernet type.
    if buffer:len() == 0 or buffer(0, 1):uint() ~= VERSION then return 0 end
    packet.cols.protocol = "SNAPNET"
    local header = tree:add(snapnet, buffer())
    local stop = buffer:len() >= FIXED and FIXED + buffer(30, 4):uint() or math.huge
    if stop > buffer:len() then
        header:add_proto_expert_info(malformed)
        return buffer:len()
    end
    header:set_len(stop)
    for _, field in ipairs(fixed) do header:add(field[1], buffer(field[2], field[3])) end
    local visit = buffer(12, 4):uint()
    local goal = visit == 0 and "port " .. buffer(8, 2):uint() or visit == COPY and "a copy" or "its state"
    header:append_text(string.format(", from port %d to %s on switch %d", buffer(6, 2):uint(), goal, buffer(10, 2):uint()))

    local at = FIXED
    while at < stop do
        if visit == COPY and at + 2 + TICKET <= stop and buffer(at, 2):uint() == MARK then
            for _, field in ipairs(ticket) do header:add(field[1], buffer(stop - TICKET + field[2], field[3])) end
            break
        end
        local text, after = read_value(buffer, at + 2, stop, 0)
        if not text then
            header:add_proto_expert_info(malformed)
            break
        end
        header:add(register, buffer(at, 2)):add(value, buffer(at + 2, after - at - 2), text)
        at = after
    end
    if stop < buffer:len() then ethernet:call(buffer(stop):tvb(), packet, tree) end
    return buffer:len()
end

DissectorTable.get("ethertype"):add(ETHER_TYPE, snapnet)
