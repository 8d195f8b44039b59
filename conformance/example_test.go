package conformance_test

import (
	"fmt"
	"testing/fstest"

	"github.com/wiresocket-go/stack/conformance"
)

func Example() {
	report, err := conformance.Run(conformance.Vectors())
	fmt.Println(report.Layers[0].Name, report.Layers[0].Failed, err)
	// Output: crypto 0 <nil>
}

// Any fs.FS will do, such as os.DirFS("vectors").
func ExampleRun() {
	report, _ := conformance.Run(fstest.MapFS{"mine.json": {Data: []byte(`{
		"layer": "reliability", "kind": "reliable_receiver", "cases": [
			{"name": "a gap", "steps": [{"seq": 3, "delivered": [], "ack_seq": 1, "ack_bitmap": "4"}]}
		]}`)}})
	fmt.Println(report.Failures()[0])
	// Output: mine.json: case "a gap": steps[0].ack_bitmap: got 2, want 4
}
