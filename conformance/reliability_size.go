package conformance

import (
	"errors"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// maxScriptProbes bounds the probes of one case, so that a layer that never stops fails it.
const maxScriptProbes = 1 << 12

// A sizeRig holds a SizeDiscovery, and the probes that it has sent.
type sizeRig struct {
	now       time.Duration
	discovery reliability.SizeDiscovery
	probes    []reliability.SizeProbe // of the whole case
	sizes     []int                   // of this step
}

func (r *sizeRig) probe(limit uint16) error {
	r.discovery.Update(r.now)
	for len(r.probes) < maxScriptProbes {
		p, ok := r.discovery.Probe(r.now, int(limit))
		if !ok {
			return nil
		}
		r.discovery.Sent(r.now)
		r.probes = append(r.probes, p)
		r.sizes = append(r.sizes, p.Size)
	}
	return errors.New("too many probes")
}

// rounds sends rounds of probes over a path that carries those up to a size, and loses the others.
func (r *sizeRig) rounds(op struct {
	Count   uint8  `vector:"count"`
	Every   micros `vector:"every_us"`
	Limit   uint16 `vector:"limit"`
	Carries int32  `vector:"carries"`
}) error {
	for i := range op.Count {
		if i > 0 {
			r.now += op.Every.duration()
		}
		first := len(r.probes)
		if err := r.probe(op.Limit); err != nil {
			return err
		}
		for _, p := range r.probes[first:] {
			if p.Size <= int(op.Carries) {
				r.discovery.Acked(p)
			} else {
				r.discovery.Lost(p)
			}
		}
		r.discovery.Update(r.now)
	}
	return nil
}

// settle makes an op that reports the fate of one probe.
func (r *sizeRig) settle(report func(reliability.SizeProbe)) check {
	return kind(func(op struct {
		Probe uint16 `vector:"probe"`
	}) error {
		if int(op.Probe) >= len(r.probes) {
			return at("probe", errors.New("no such probe was sent"))
		}
		report(r.probes[op.Probe])
		r.discovery.Update(r.now)
		return nil
	})
}

type sizeFields struct {
	Initial uint16 `vector:"initial"`
	Min     uint16 `vector:"min"`
	Max     uint16 `vector:"max"`
}

func (f sizeFields) config() reliability.SizeConfig {
	return reliability.SizeConfig{Initial: int(f.Initial), Min: int(f.Min), Max: int(f.Max)}
}

func checkSizeDiscovery(c struct {
	Sizes  sizeFields
	Script timedScript
}) error {
	var r sizeRig
	d := &r.discovery
	d.Init(c.Sizes.config())
	return c.Script.run(&r.now, map[string]check{
		"rounds": kind(r.rounds),
		"probe": kind(func(op struct {
			Limit uint16 `vector:"limit"`
		}) error {
			return r.probe(op.Limit)
		}),
		"acked":   r.settle(d.Acked),
		"lost":    r.settle(d.Lost),
		"suspect": do(func(struct{}) { d.Suspect() }),
		"refused": do(func(op struct {
			Size uint16 `vector:"size"`
		}) {
			d.Refused(int(op.Size))
		}),
		"outage":  do(func(struct{}) { d.PathChanged(reliability.PathOutage) }),
		"migrate": do(func(struct{}) { d.PathChanged(reliability.PathMigrated) }),
	}, func() object {
		sizes := append([]int{}, r.sizes...)
		r.sizes = nil
		return object{"size": d.Size(), "probes": sizes, "quiet": d.Quiet(r.now), "deadline_us": deadlineAnswer(d.Deadline())}
	})
}
