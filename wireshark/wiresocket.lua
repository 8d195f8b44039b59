-- A Wireshark dissector for the clear-text fields of Wiresocket (§3, §4).
-- It has no heuristic: the first four packet types look just like WireGuard's.

local proto = Proto("wiresocket", "Wiresocket")

local names = { "HandshakeInit", "HandshakeResp", "CookieReply", "Data", "Disconnect", "Keepalive", "DataFragment" }

local f = {
	type = ProtoField.uint8("wiresocket.type", "Type", base.DEC, names),
	reserved = ProtoField.bytes("wiresocket.reserved", "Reserved"),
	sender = ProtoField.uint32("wiresocket.sender", "Sender's index", base.HEX),
	receiver = ProtoField.uint32("wiresocket.receiver", "Receiver's index", base.HEX),
	ephemeral = ProtoField.bytes("wiresocket.ephemeral", "Ephemeral key"),
	extended = ProtoField.bool("wiresocket.extended", "Extended profile"),
	static = ProtoField.bytes("wiresocket.static", "Sealed static key"),
	timestamp = ProtoField.bytes("wiresocket.timestamp", "Sealed timestamp"),
	mac1 = ProtoField.bytes("wiresocket.mac1", "MAC1"),
	mac2 = ProtoField.bytes("wiresocket.mac2", "MAC2"),
	nonce = ProtoField.bytes("wiresocket.nonce", "Nonce"),
	cookie = ProtoField.bytes("wiresocket.cookie", "Sealed cookie"),
	counter = ProtoField.uint64("wiresocket.counter", "Counter"),
	ciphertext = ProtoField.bytes("wiresocket.ciphertext", "Ciphertext"),
	tag = ProtoField.bytes("wiresocket.tag", "Tag"),
}
proto.fields = f

local malformed = ProtoExpert.new("wiresocket.malformed", "Unknown type, or the wrong size for it", expert.group.MALFORMED, expert.severity.ERROR)
proto.experts = { malformed }

-- Each type's fields from offset 4, with their sizes. The one without a size takes what the others leave.
local sealed = { { "receiver", 4 }, { "counter", 8 }, { "ciphertext" }, { "tag", 16 } }
local layouts = {
	{ least = 148, most = 148, fields = { { "sender", 4 }, { "ephemeral", 32 }, { "static", 48 }, { "timestamp", 28 }, { "mac1", 16 }, { "mac2", 16 } } },
	{ least = 92, most = 148, fields = { { "sender", 4 }, { "receiver", 4 }, { "ephemeral", 32 }, { "ciphertext" }, { "tag", 16 }, { "mac1", 16 }, { "mac2", 16 } } },
	{ least = 64, most = 64, fields = { { "receiver", 4 }, { "nonce", 24 }, { "cookie", 32 } } },
	{ least = 32, most = math.huge, fields = sealed },
	{ least = 32, most = 32, fields = sealed },
	{ least = 32, most = 32, fields = sealed },
	{ least = 40, most = math.huge, fields = sealed },
}

local function spare(layout, size)
	size = size - 4
	for _, field in ipairs(layout.fields) do
		size = size - (field[2] or 0)
	end
	return size
end

-- add_fields stops where a capture's snapshot length has cut the packet.
local function add_fields(tvb, pinfo, tree, layout)
	local offset = 4
	for _, field in ipairs(layout.fields) do
		local name, size = field[1], field[2] or spare(layout, tvb:reported_len())
		if offset + size > tvb:len() then
			return
		end
		if name == "sender" or name == "receiver" then
			tree:add_le(f[name], tvb(offset, size))
			pinfo.cols.info:append(string.format(", %s 0x%08x", name, tvb(offset, size):le_uint()))
		elseif name == "counter" then
			tree:add_le(f[name], tvb(offset, size))
			pinfo.cols.info:append(", counter " .. tostring(tvb(offset, size):le_uint64()))
		elseif size > 0 then
			tree:add(f[name], tvb(offset, size))
		end
		offset = offset + size
	end
end

function proto.dissector(tvb, pinfo, root)
	pinfo.cols.protocol = "Wiresocket"
	local tree, size = root:add(proto, tvb()), tvb:reported_len()
	local kind = tvb:len() >= 4 and tvb(0, 1):uint() or 0
	local layout = layouts[kind]
	if not layout or size < layout.least or size > layout.most then
		pinfo.cols.info = "Malformed"
		tree:add_proto_expert_info(malformed)
		return
	end
	pinfo.cols.info = names[kind]
	tree:add(f.type, tvb(0, 1))
	tree:add(f.reserved, tvb(1, 3))
	add_fields(tvb, pinfo, tree, layout)

	-- An init offers the profile in its key's top bit, and a response that carries parameters accepts.
	if kind == 1 and tvb:len() >= 40 then
		tree:add(f.extended, tvb(39, 1), tvb(39, 1):uint() >= 0x80):set_generated()
	elseif kind == 2 then
		tree:add(f.extended, size > layout.least):set_generated()
	end
end

DissectorTable.get("udp.port"):add(9000, proto)
