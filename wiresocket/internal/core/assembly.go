package core

import (
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// maxAssemblyGaps bounds the gaps in a message. An honest sender's parts leave far fewer.
const maxAssemblyGaps = 64

// An assembly joins the parts of one short message: a hello or a key share.
type assembly struct {
	data []byte // nil until a part has arrived
	seq  reliability.Receiver
}

// add takes in the data of an item. Once the message is whole, it no longer changes.
func (a *assembly) add(item []byte) error {
	part, err := wire.ParsePart(item)
	if err != nil || a.whole() {
		return err
	}
	if a.data == nil {
		a.data = make([]byte, part.Size)
	}
	span := reliability.Range{Start: uint64(part.Offset), End: uint64(part.Offset + len(part.Data))}
	if part.Size != len(a.data) || len(a.seq.Held()) >= maxAssemblyGaps && span.Start > a.seq.Next() {
		return wire.ErrMalformed
	}
	a.seq.Add(span)
	copy(a.data[part.Offset:], part.Data)
	return nil
}

func (a *assembly) whole() bool { return a.data != nil && a.seq.Next() == uint64(len(a.data)) }
