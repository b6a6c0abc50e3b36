package walletfile_test

import (
	"fmt"
	"log"
	"os"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/walletfile"
)

func ExampleRead() {
	r, err := os.Open("testdata/multisig/coldcard.txt")
	if err != nil {
		log.Fatal(err)
	}
	defer r.Close()
	file, err := walletfile.Read(r, &chaincfg.RegressionNetParams, walletfile.Options{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(file.Form)
	fmt.Println(file.Accounts[0].Kind)
	fmt.Println(file.Accounts[0].FirstAddress)
	// Output:
	// Coldcard multisig setup
	// 2-of-2 multisig, native segwit (wsh)
	// bcrt1qzxkn3w5ekkjp6lr6k24qy2rw8cav9rnql83x8nxpzns0wz5s3c4qx7lwn5
}
