package main

import (
	"encoding/binary"
	"errors"
)

const (
	cells  = 32 * 32
	memory = 64 // how many ticks' boards each end keeps as bases for deltas

	headerSize = 8 // the snapshot's tick, and that of its base
	changeSize = 3 // a cell, and its colour
)

// A board holds the colour of each cell. That of tick 0 is blank.
type board [cells]byte

// A history holds the boards of the latest ticks.
type history struct {
	tick   uint32 // the newest
	boards [memory]board
}

func (h *history) at(tick uint32) board {
	if tick == 0 {
		return board{}
	}
	return h.boards[tick%memory]
}

func (h *history) add(tick uint32, b board) {
	h.tick = tick
	h.boards[tick%memory] = b
}

// appendSnapshot appends the newest board, as the cells that differ from the board of base.
func (h *history) appendSnapshot(out []byte, base uint32) []byte {
	if h.tick-base >= memory {
		base = 0 // it is forgotten, so the whole board goes
	}
	out = binary.BigEndian.AppendUint32(out, h.tick)
	out = binary.BigEndian.AppendUint32(out, base)
	old := h.at(base)
	for cell, colour := range h.at(h.tick) {
		if colour != old[cell] {
			out = binary.BigEndian.AppendUint16(out, uint16(cell))
			out = append(out, colour)
		}
	}
	return out
}

// applySnapshot adds a snapshot's board. Its base is here already, because the server
// names only one whose receipt says that it was read.
func (h *history) applySnapshot(p []byte) error {
	if len(p) < headerSize || (len(p)-headerSize)%changeSize != 0 {
		return errors.New("a snapshot is cut short")
	}
	tick := binary.BigEndian.Uint32(p)
	b := h.at(binary.BigEndian.Uint32(p[4:]))
	for change := p[headerSize:]; len(change) > 0; change = change[changeSize:] {
		b[binary.BigEndian.Uint16(change)%cells] = change[2]
	}
	h.add(tick, b)
	return nil
}
