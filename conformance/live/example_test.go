package live_test

import (
	"context"
	"fmt"
	"log"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/conformance/live"
	"github.com/wiresocket-go/stack/crypto"
)

func ExampleGradeClient() {
	key, err := crypto.GenerateKey(nil)
	if err != nil {
		log.Fatal(err)
	}
	socket, err := batchio.Listen("127.0.0.1:0", batchio.Config{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("dial wiresocket://%v@%v\n", key.Public(), socket.LocalAddr())
	report, err := live.GradeClient(context.Background(), socket, live.Config{Key: key})
	for _, r := range report.Results {
		fmt.Println(r.Verdict, r.ID, r.Detail)
	}
	if err != nil {
		log.Fatal(err)
	}
}
