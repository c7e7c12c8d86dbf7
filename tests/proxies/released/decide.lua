-- Asks the router for a server. On any failure it sets nothing, and the balancer picks.
local DEADLINE_S = 10
local REQUEST = "GET /v1/decide HTTP/1.1\r\nHost: router-a.lan:8701\r\nPrefer: return=minimal\r\n"
    .. "X-Max-Wait: 5\r\nX-Service-Time: %s\r\nX-Pair-Key: %s\r\nX-Run-Id: %s\r\n\r\n"
local idle = {}

local function now()
    local time = core.now()
    return time.sec + time.usec / 1e6
end

-- HAProxy closes a socket that idles for its timeout, so only a recent one is used again.
local function connection(start)
    local kept = table.remove(idle)
    while kept and start - kept.since > DEADLINE_S / 2 do
        kept.socket:close()
        kept = table.remove(idle)
    end
    local socket = kept and kept.socket or core.tcp()
    socket:settimeout(DEADLINE_S)
    if kept or socket:connect(core.backends.bellroute_router.servers.router:get_addr()) then
        return socket
    end
    socket:close()
end

core.register_action("bellroute_decide", { "http-req" }, function(txn)
    local start, pair = now(), txn:get_var("txn.pair") or ""
    local socket = connection(start)
    if not socket then return end
    socket:settimeout(math.max(start + DEADLINE_S - now(), 0.001))
    socket:send(REQUEST:format(txn:get_var("txn.size"), pair, txn:get_var("txn.run") or ""))
    local status, answer = socket:receive("*l") or "", {}
    local line = status:find("^HTTP/1%.. 20") and socket:receive("*l")
    while line and line ~= "" do
        local name, value = line:lower():match("^x%-bellroute%-([%a-]+): *(%S+)")
        if name then answer[name] = value end
        line = socket:receive("*l")
    end
    if line and status:find(" 204") then
        table.insert(idle, { socket = socket, since = start })
    else
        socket:close()
    end
    if line and (tonumber(answer.server) or math.huge) < 2 then
        txn:set_var("txn.pool", "s" .. answer.server)
        txn:set_var("txn.choice", answer.server)
        txn:set_var("txn.by", answer["decided-by"] or "")
        txn:set_var("txn.held", answer["buffer-wait"] or "0")
        if pair == "" then txn:set_var("txn.pair", answer["pair-index"] or "") end
    end
end)
