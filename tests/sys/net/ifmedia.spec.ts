import { expect } from "chai";
import { auditKernel } from "../../../sys/kern/kernel";
import { EIO, ENXIO } from "../../../sys/libkern/errno";
import { ifreq, SIOCGIFMEDIA, SIOCSIFMEDIA } from "../../../sys/net/if";
import * as Media from "../../../sys/net/ifmedia";
import { useFakeDrivers } from "../../support/fakeDriver";

describe("ifmedia", () => {
  const AUTO = Media.IFM_ETHER | Media.IFM_AUTO;
  const MANUAL = Media.IFM_ETHER | Media.IFM_MANUAL;
  let ifm: Media.ifmedia;
  let changes: number;
  let changeError: number;
  afterEach(() => Media.ifmedia_removeall(ifm));
  const attach = useFakeDrivers();

  beforeEach(() => {
    ifm = new Media.ifmedia();
    changes = changeError = 0;
    const change = () => (changes++, changeError);
    Media.ifmedia_init(ifm, Media.IFM_IMASK, change, async (_, ifmr) => void (ifmr.ifm_status = Media.IFM_AVALID));
    for (const word of [AUTO, MANUAL]) Media.ifmedia_add(ifm, word, 0, null);
    Media.ifmedia_set(ifm, AUTO);
  });

  const select = (ifr_media: number) =>
    Media.ifmedia_ioctl(attach().ifp, Object.assign(new ifreq(), { ifr_media }), ifm, SIOCSIFMEDIA);

  it("reports the current word, the list and the driver's status", async () => {
    const ifmr = new Media.ifmediareq();
    expect(await Media.ifmedia_ioctl(attach().ifp, ifmr, ifm, SIOCGIFMEDIA)).to.equal(0);
    expect(ifmr).to.deep.include({ ifm_current: AUTO, ifm_status: Media.IFM_AVALID, ifm_ulist: [MANUAL, AUTO] });
  });

  it("tells the driver of a change, and of autoselect every time", async () => {
    for (const word of [MANUAL, MANUAL, AUTO, AUTO, AUTO | 0x10000000]) expect(await select(word)).to.equal(0);
    expect(changes).to.equal(4);
  });

  it("keeps the old media if the new is unknown, or the driver refuses it", async () => {
    expect(await select(Media.IFM_ETHER | Media.IFM_NONE)).to.equal(ENXIO);
    changeError = EIO;
    expect(await select(MANUAL)).to.equal(EIO);
    expect(ifm.ifm_cur?.ifm_media).to.equal(AUTO);
    expect(() => Media.ifmedia_set(ifm, Media.IFM_NONE)).to.throw("no match");
  });

  it("leaks entries that are not removed", () => {
    expect(auditKernel()).to.deep.equal(['leak: 2 of type "ifmedia entry" never freed']);
  });
});
