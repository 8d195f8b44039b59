package live

import (
	"time"

	"github.com/wiresocket-go/stack/wire"
)

// extFirstServerStream is the first stream that a server opens. A client's is 0.
const extFirstServerStream = 1

func (c *extConn) streamPiece(offset int, data []byte) []byte {
	return (&wire.StreamPiece{ID: c.streamID, Offset: uint64(offset), Data: data}).AppendItem(nil)
}

// openStream writes the first byte of a stream. It skips the check if nothing comes back, since an
// application need not accept streams even though its stack offers them.
func (c *extConn) openStream(data []byte) {
	c.streamUsed = true
	c.expectAck("a stream's first piece", c.send(0, c.streamPiece(0, data[:1])))
	if !c.await(c.rtt+time.Second, func() bool { return c.stream.whole > 0 }) {
		c.need(c.closed == nil, "a stream's first byte is not echoed")
		skip("the peer offers streams, but does not echo them")
	}
}

func (c *extConn) expectStreamEnd(complaint string) wire.StreamEnd {
	end := extParsed(wire.ParseStreamEnd(c.expectItem(wire.ItemStreamEnd, complaint).Data))
	need(end.ID == c.streamID, "the peer ended stream %d, want %d", end.ID, c.streamID)
	return end
}

// extStreams covers "Streams" and "Ending".
func extStreams(x *extRun) {
	c, data := x.open(extFeatureStreams), x.noise(100)
	c.openStream(data)
	c.send(0, (&wire.StreamCredit{ID: c.streamID, Window: uint64(len(data))}).AppendItem(nil))
	c.send(0, (&wire.StreamEnd{ID: c.streamID, Ending: wire.StreamFinished, Size: uint64(len(data))}).AppendItem(nil))
	c.send(0, c.streamPiece(40, data[40:]))
	c.send(0, c.streamPiece(0, data[:60]))
	c.expectBytes("a stream whose end overtakes its pieces", &c.stream, data)
	end := c.expectStreamEnd("the echo of a finished stream does not end")
	need(end.Ending != wire.StreamAborted, "the echo of a finished stream is aborted")
	need(end.Size == uint64(len(data)), "the StreamEnd states a size of %d, want %d", end.Size, len(data))
}

// extStreamCredit covers "Stream credit".
func extStreamCredit(x *extRun) {
	const limit = extSmallCredit
	c, data := x.openWith(wire.Params{FirstCredit: limit}, extFeatureStreams), x.noise(100)
	c.openStream(data)
	c.send(0, c.streamPiece(1, data[1:]))
	c.watch()
	need(len(c.stream.data) <= limit, "the peer sent %d bytes of a stream, beyond our limit of %d", len(c.stream.data), limit)
	c.send(0, (&wire.StreamCredit{ID: c.streamID, Read: uint64(c.stream.whole), Window: uint64(len(data))}).AppendItem(nil))
	c.expectBytes("after a StreamCredit", &c.stream, data)
}

// extStreamStop covers "Ending". The answer does not depend on the peer's application.
func extStreamStop(x *extRun) {
	c := x.open(extFeatureStreams)
	c.streamUsed = true
	c.send(0, (&wire.StreamEnd{ID: c.streamID, Ending: wire.StreamClosed}).AppendItem(nil))
	c.expectStreamEnd("a stream that we have closed drew no StreamEnd")
}
