package main

import (
	"cmp"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cheggaaa/pb/v3"
	"golang.org/x/term"
)

// progress is how far a transfer has come, in bytes. The total is zero if unknown.
type progress struct{ moved, total atomic.Int64 }

const (
	redrawEvery = 200 * time.Millisecond

	rateTemplate = `{{speed . "%s/s" "-"}}`
	openEnded    = `{{counters . }}  ` + rateTemplate + `  {{etime . }}`
	withTotal    = `{{counters . }} {{bar . "[" "=" ">" " " "]"}} {{percent . "%3.0f%%"}}  ` + rateTemplate + `  {{rtime . "%s left" "%s" "-"}}`
)

// show keeps a bar on w, if that is a terminal, from the first byte until stop wipes it.
func (p *progress) show(w io.Writer) (stop func()) {
	f, ok := w.(*os.File)
	if !ok || !term.IsTerminal(int(f.Fd())) {
		return func() {}
	}
	var wg sync.WaitGroup
	stopped := make(chan struct{})
	wg.Go(func() {
		p.draw(w, stopped, func() int {
			width, _, _ := term.GetSize(int(f.Fd())) // zero if it fails
			return width
		})
	})
	return func() {
		close(stopped)
		wg.Wait()
	}
}

func (p *progress) draw(w io.Writer, stopped <-chan struct{}, columns func() int) {
	var bar *pb.ProgressBar
	for ticks := time.Tick(redrawEvery); ; {
		select {
		case <-ticks:
		case <-stopped:
			if bar != nil {
				bar.Finish().Write()
			}
			return
		}
		moved, total := p.moved.Load(), p.total.Load()
		if moved == 0 {
			continue
		}
		if bar == nil {
			bar = newBar(w, total)
		}
		if total > 0 {
			bar.SetTotal(max(total, moved)) // a sender may send more than it offered
		}
		bar.SetWidth(min(cmp.Or(columns(), 80)-1, 100)).SetCurrent(moved).Write()
	}
}

// newBar returns a bar that is drawn only by its Write method, and erased when it finishes.
func newBar(w io.Writer, total int64) *pb.ProgressBar {
	template := openEnded
	if total > 0 {
		template = withTotal
	}
	return new(pb.ProgressBar).SetTemplateString(template).SetWriter(w).Set(pb.ReturnSymbol, "\r").Set(pb.Terminal, true).
		Set(pb.Static, true).Set(pb.CleanOnFinish, true).Set(pb.Bytes, true).Set(pb.SIBytesPrefix, true).Start()
}
