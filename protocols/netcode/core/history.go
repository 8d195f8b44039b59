package core

import "net/netip"

// history remembers each token until it expires: who presented it first, and
// whether it has connected. When full it refuses new tokens, since forgetting a
// live one would let its recorded session be played again.
type history struct {
	uses      map[tokenID]tokenUse
	limit     int
	swept     uint64 // the Unix second of the last sweep
	forgotten uint64 // the latest expiry swept out, in case the clock steps back
}

type tokenUse struct {
	addr  netip.AddrPort
	spent bool
}

// admit reserves the token for addr, or tells why addr may not use it.
func (h *history) admit(token tokenID, addr netip.AddrPort, unix uint64) error {
	if use, known := h.uses[token]; known {
		if use.spent || use.addr != addr {
			return errTokenUsed
		}
		return nil
	}
	if len(h.uses) >= h.limit && unix != h.swept {
		h.sweep(unix)
	}
	switch {
	case token.expires <= h.forgotten:
		return ErrTokenExpired
	case len(h.uses) >= h.limit:
		return errHistoryFull
	}
	h.uses[token] = tokenUse{addr: addr}
	return nil
}

func (h *history) spend(token tokenID) {
	if _, known := h.uses[token]; known {
		h.uses[token] = tokenUse{spent: true}
	}
}

func (h *history) sweep(unix uint64) {
	h.swept = unix
	for token := range h.uses {
		if token.expires <= unix {
			h.forgotten = max(h.forgotten, token.expires)
			delete(h.uses, token)
		}
	}
}
