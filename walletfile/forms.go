package walletfile

import (
	"errors"
	"slices"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

// A document is what a form is told by and read from: a JSON object, or the
// start of a file that is not JSON.
type document struct {
	value
	record object // nil for text
	atTop  bool   // it is inside no other JSON value, so what follows it is still in the source
}

// sniffBytes is how much of a text decides its form.
const sniffBytes = 64 << 10

type form struct {
	name    string
	matches func(document) bool
	read    func(*importer, document) error
}

const (
	formList           = "list"
	formSheet          = "sheet"
	formCore           = "Bitcoin Core descriptors"
	formElectrum       = "Electrum wallet"
	formLabels         = "BIP329 labels"
	formElectrumLabels = "Electrum labels"
	formPolicy         = "wallet policy"
)

// forms is tried in order. A text is read row by row only when it is nothing
// else, as the rows of a multisig wallet would pass for wallets of their own.
var forms []form

// A UR code can hold another form, so an initialiser would refer to itself.
func init() {
	forms = []form{
		{formLabels, withField("ref"), readLabel},
		{formElectrum, withField("wallet_type", "keystore", "master_public_keys"), readElectrum},
		{formCore, withField("desc"), readCore},
		{formCore, withField("isrange"), readDescriptorInfo},
		{"HWI descriptors", isHWI, readHWI},
		{"Passport wallet", withField("Descriptor"), readPassport},
		{"Ledger Live account", withField("freshAddressPath"), readLedgerLive},
		{formPolicy, isPolicyRecord, readPolicyRecord},
		{"Specter wallet", withField("descriptor", "recv_descriptor"), readSpecter},
		{"Liana backup", isLiana, readLiana},
		{"Caravan wallet", withField("extendedPublicKeys", "quorum"), readCaravan},
		{"Coldcard generic JSON", withField(coldcardSections...), readColdcardJSON},
		{"Wasabi wallet", isWasabi, readWasabi},
		{"Cobo or Keystone account", withField("ExtPubKey", "xpub"), readSignerAccount},
		{"Coldcard cosigner export", withField(cosignerFields...), refuseCosignerFields},
		{"Specter device", isSpecterDevice, refuse(errSpecterDevice)},
		{"Sparrow wallet file", withField("keystores"), refuse(errSparrowFile)},
		{formElectrumLabels, isElectrumLabels, readElectrumLabelFile},

		{"BSMS record", holding(bsmsLine), readBSMS},
		{"UR code", startingWith(`ur:`), readUR},
		{"Specter DIY wallet", startingWith(`addwallet\s`), readAddWallet},
		{"BBQr code", startingWith(`B\$[H2Z][A-Z][0-9A-Z]{4}`), refuse(errBBQr)},
		{"hex data", startingWith(`[0-9a-f]{200,}\s*$`), refuse(errHexData)},
		{"Coldcard summary", holding(coldcardSummary), refuse(errColdcardSummary)},
		{formCore, holding(importCommand), readCoreCommands},
		{formPolicy, holding(templateLine), readPolicyText},
		{"Coldcard multisig setup", isMultisigSetup, readMultisigSetup},
		{"Bitkey wallet", isBitkey, readBitkey},
		{formList, isWrapped, readWrapped},
		{"list of cosigners", isCosignerList, refuse(errCosignerList)},
		{formList, func(d document) bool { return d.record == nil }, readSheet},
	}
}

// Why forms are refused.
var (
	errSpecterDevice = errors.New(`"keys" are one signer's, and do not say which wallets use them; ` +
		"export the wallet, and not the device")
	errSparrowFile = errors.New(`"keystores" may hold seeds, and is not read; ` +
		"export the wallet as Output Descriptor instead")
	errBBQr    = errors.New("its parts are not decoded here; export the same to a file instead")
	errHexData = errors.New("it may be an encrypted BSMS record, which is not read; " +
		"export the record without encryption, or the wallet's descriptor")
	errColdcardSummary = errors.New("it shows samples of many accounts; " +
		"export Generic JSON, or the multisig wallet, instead")
	errCosignerList = errors.New("the keys of a multisig wallet do not tell its addresses; " +
		"export the wallet's descriptor instead")
	errUnknownJSON = errors.New("this JSON is not a wallet export or labels of a known form; " +
		"export the wallet's descriptor instead")
)

// withField matches JSON that has any of the names.
func withField(names ...string) func(document) bool {
	return func(d document) bool { return d.record.first(names...).present() }
}

// holding matches text.
func holding(pattern lazy.Pattern) func(document) bool {
	return func(d document) bool { return d.record == nil && pattern().MatchString(d.text) }
}

// startingWith matches text by what follows its comments, in either case.
func startingWith(pattern string) func(document) bool {
	start := lazy.Regexp(`^(?i:` + pattern + `)`)
	return func(d document) bool { return d.record == nil && start().MatchString(skipComments(d.text)) }
}

func refuse(reason error) func(*importer, document) error {
	return func(*importer, document) error { return reason }
}

func (im *importer) onlyLabels() bool { return im.Form == formLabels || im.Form == formElectrumLabels }

func (im *importer) read() error {
	if looksLikeJSON(im.text) {
		return im.readJSON()
	}
	commentBytes := len(im.text) - len(skipComments(im.text))
	end := min(commentBytes, maxLineBytes) + sniffBytes
	start := value{text: im.text[:min(end, len(im.text))]}
	return im.readDocument(document{value: start})
}

// readJSON reads each value at the top of the file.
func (im *importer) readJSON() error {
	for {
		more, err := im.nextTopValue()
		if err != nil || !more {
			return err
		}
		if err := im.readTopValue(); err != nil {
			return err
		}
	}
}

func (im *importer) readTopValue() error {
	if im.text[0] == '[' {
		return im.takeElements(func(element value) error { return im.readValue(element, 1) })
	}
	v, err := im.takeValue()
	if err != nil {
		return err
	}
	return im.readValue(v, 0)
}

// readValue reads a record of any form, or those inside the arrays and envelopes
// that bitcoin-cli and JSON-RPC put around them.
func (im *importer) readValue(v value, depth int) error {
	const maxDepth = 4
	switch {
	case depth > maxDepth:
		return im.fail(v, errUnknownJSON)
	case v.isArray():
		for element := range v.children {
			if err := im.readValue(element, depth+1); err != nil {
				return err
			}
		}
		return nil
	case v.isString():
		im.Form = formList
		_, err := im.addListed(v.str())
		return im.fail(v, err)
	}
	record, err := im.object(v)
	switch {
	case err != nil:
		return err
	case record["descriptors"].isArray():
		return im.readValue(record["descriptors"], depth)
	case record["result"].present():
		return im.readValue(record["result"], depth+1)
	}
	return im.readDocument(document{value: v, record: record, atTop: depth == 0})
}

func (im *importer) readDocument(d document) error {
	i := slices.IndexFunc(forms, func(f form) bool { return f.matches(d) })
	if i < 0 {
		if im.Form == formLabels && d.record["type"].present() {
			return readLabel(im, d) // to say what the record lacks
		}
		return im.fail(d.value, errUnknownJSON)
	}
	form := forms[i]
	im.Form = form.name
	err := form.read(im, d)
	if err == nil || form.name == formList || form.name == formLabels {
		return err
	}
	return inForm(form.name, err)
}
