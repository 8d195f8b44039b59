// Suite is the conformance suite as the mutation tool runs it. Without arguments it lists its
// parts: the vector files and the live runs. Otherwise it runs those named, until one fails.
package main

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"testing/fstest"

	"github.com/wiresocket-go/stack/conformance"
)

func main() {
	if len(os.Args) == 1 {
		exitIf(list())
		return
	}
	var runs []string
	for _, name := range os.Args[1:] {
		if _, ok := liveRuns[name]; ok {
			runs = append(runs, name)
		} else {
			exitIf(replay(name))
		}
	}
	if len(runs) > 0 {
		gradeAndExit(runs)
	}
}

func exitIf(err error) {
	if err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
}

func list() error {
	files, err := fs.Glob(conformance.Vectors(), "*.json")
	for _, name := range slices.AppendSeq(files, maps.Keys(liveRuns)) {
		fmt.Println(name)
	}
	return err
}

func replay(file string) error {
	data, err := fs.ReadFile(conformance.Vectors(), file)
	if err != nil {
		return err
	}
	_, err = conformance.Run(fstest.MapFS{file: {Data: data}})
	return err
}
