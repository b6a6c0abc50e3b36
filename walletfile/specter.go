package walletfile

import (
	"math"
	"regexp"
	"strings"

	"github.com/spvnode/spvnode/wallet"
)

const bothBranches = "/<0;1>/*"

var pathlessKey = regexp.MustCompile(`(` + extendedKeyPattern + `)([,)])`)

func (im *intake) readSpecter(record object) error {
	im.Form = FormSpecter
	height, err := im.number(record["blockheight"], "blockheight", math.MaxInt32)
	if err != nil {
		return err
	}
	hasChange := record["change_descriptor"].present()
	for _, name := range []string{"descriptor", "recv_descriptor", "change_descriptor"} {
		v := record[name]
		if !v.present() {
			continue
		}
		item, err := im.specterDescriptor(v.str(), hasChange)
		if err == nil {
			err = im.add(Entry{Item: item, Height: int32(height), Change: name == "change_descriptor"}, "")
		}
		if err != nil {
			return im.fail(v, err)
		}
	}
	return nil
}

// specterDescriptor spells out the branches that Specter leaves implied.
func (im *intake) specterDescriptor(written string, hasChange bool) (string, error) {
	// The checksum covers the text as written, so it is verified first.
	if _, _, err := wallet.ParseItem(written, im.net); err != nil {
		return "", err
	}
	body, _, _ := strings.Cut(written, "#")
	body = pathlessKey.ReplaceAllString(strings.Join(strings.Fields(body), ""), "${1}"+bothBranches+"${2}")
	if receiving := strings.Count(body, "/0/*"); !hasChange && receiving > 0 && receiving == strings.Count(body, "*") && !strings.Contains(body, "<") {
		im.note("the Specter descriptor names only the receiving branch, /0/*; its change branch, /1/*, is watched too")
		body = strings.ReplaceAll(body, "/0/*", bothBranches)
	}
	return body, nil
}
