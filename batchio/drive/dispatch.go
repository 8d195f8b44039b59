package drive

import "github.com/wiresocket-go/stack/batchio"

// A Handler takes what a socket receives, on the socket's goroutine. Nothing is read
// while it runs, so it must not wait: slow work goes to a [WorkQueue].
type Handler interface {
	// Receive takes a batch, which it may overwrite but not keep.
	Receive(msgs []batchio.Message)
	// Closed is the last call. The socket has been closed, perhaps by its owner.
	Closed()
}

// Dispatch starts the goroutine that reads socket until it is closed. The channel is
// closed once [Handler.Closed] has returned.
func Dispatch(socket batchio.Conn, h Handler) (done <-chan struct{}) {
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = socket.Serve(h.Receive) // it fails only by being closed
		h.Closed()
	}()
	return ended
}
