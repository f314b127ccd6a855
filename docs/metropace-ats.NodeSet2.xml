<?xml version="1.0" encoding="utf-8"?>
<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd" xmlns:uax="http://opcfoundation.org/UA/2008/02/Types.xsd">
  <NamespaceUris>
    <Uri>urn:metropace:ats:1</Uri>
  </NamespaceUris>
  <Models>
    <Model ModelUri="urn:metropace:ats:1" Version="1.0.0" PublicationDate="2026-12-21T00:00:00Z">
      <RequiredModel ModelUri="http://opcfoundation.org/UA/" Version="1.04" PublicationDate="2017-11-22T00:00:00Z" />
    </Model>
  </Models>
  <Aliases>
    <Alias Alias="Organizes">i=35</Alias>
    <Alias Alias="HasComponent">i=47</Alias>
    <Alias Alias="HasProperty">i=46</Alias>
    <Alias Alias="HasSubtype">i=45</Alias>
    <Alias Alias="HasEncoding">i=38</Alias>
    <Alias Alias="HasTypeDefinition">i=40</Alias>
  </Aliases>
  <UADataType NodeId="ns=1;i=3001" BrowseName="1:AtsQuality">
    <DisplayName>AtsQuality</DisplayName>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=29</Reference>
      <Reference ReferenceType="HasProperty">ns=1;s=AtsQuality.EnumStrings</Reference>
    </References>
    <Definition Name="1:AtsQuality">
      <Field Name="Good" Value="0" />
      <Field Name="Questionable" Value="1" />
      <Field Name="Invalid" Value="2" />
    </Definition>
  </UADataType>
  <UAVariable NodeId="ns=1;s=AtsQuality.EnumStrings" BrowseName="EnumStrings" DataType="i=21" ValueRank="1" ArrayDimensions="3" ParentNodeId="ns=1;i=3001">
    <DisplayName>EnumStrings</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;i=3001</Reference>
    </References>
    <Value>
      <uax:ListOfLocalizedText>
        <uax:LocalizedText>
          <uax:Text>Good</uax:Text>
        </uax:LocalizedText>
        <uax:LocalizedText>
          <uax:Text>Questionable</uax:Text>
        </uax:LocalizedText>
        <uax:LocalizedText>
          <uax:Text>Invalid</uax:Text>
        </uax:LocalizedText>
      </uax:ListOfLocalizedText>
    </Value>
  </UAVariable>
  <UADataType NodeId="ns=1;i=3002" BrowseName="1:AtsOutcome">
    <DisplayName>AtsOutcome</DisplayName>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=29</Reference>
      <Reference ReferenceType="HasProperty">ns=1;s=AtsOutcome.EnumStrings</Reference>
    </References>
    <Definition Name="1:AtsOutcome">
      <Field Name="Applied" Value="0" />
      <Field Name="Repeated" Value="1" />
      <Field Name="Expired" Value="2" />
      <Field Name="TooLate" Value="3" />
      <Field Name="Deposed" Value="4" />
      <Field Name="Invalid" Value="5" />
    </Definition>
  </UADataType>
  <UAVariable NodeId="ns=1;s=AtsOutcome.EnumStrings" BrowseName="EnumStrings" DataType="i=21" ValueRank="1" ArrayDimensions="6" ParentNodeId="ns=1;i=3002">
    <DisplayName>EnumStrings</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;i=3002</Reference>
    </References>
    <Value>
      <uax:ListOfLocalizedText>
        <uax:LocalizedText>
          <uax:Text>Applied</uax:Text>
        </uax:LocalizedText>
        <uax:LocalizedText>
          <uax:Text>Repeated</uax:Text>
        </uax:LocalizedText>
        <uax:LocalizedText>
          <uax:Text>Expired</uax:Text>
        </uax:LocalizedText>
        <uax:LocalizedText>
          <uax:Text>TooLate</uax:Text>
        </uax:LocalizedText>
        <uax:LocalizedText>
          <uax:Text>Deposed</uax:Text>
        </uax:LocalizedText>
        <uax:LocalizedText>
          <uax:Text>Invalid</uax:Text>
        </uax:LocalizedText>
      </uax:ListOfLocalizedText>
    </Value>
  </UAVariable>
  <UADataType NodeId="ns=1;i=3003" BrowseName="1:AtsTrain">
    <DisplayName>AtsTrain</DisplayName>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=22</Reference>
      <Reference ReferenceType="HasEncoding">ns=1;i=5003</Reference>
    </References>
    <Definition Name="1:AtsTrain">
      <Field Name="Train" DataType="i=12" />
      <Field Name="Trip" DataType="i=12" />
      <Field Name="Stop" DataType="i=12" />
      <Field Name="Track" DataType="i=12" />
      <Field Name="AtStop" DataType="i=1" />
      <Field Name="Ready" DataType="i=1" />
      <Field Name="Position" DataType="i=11" />
      <Field Name="Speed" DataType="i=11" />
      <Field Name="Arrival" DataType="i=11" />
      <Field Name="Departure" DataType="i=11" />
      <Field Name="Time" DataType="i=11" />
      <Field Name="Quality" DataType="ns=1;i=3001" />
    </Definition>
  </UADataType>
  <UAObject NodeId="ns=1;i=5003" BrowseName="Default Binary" SymbolicName="DefaultBinary">
    <DisplayName>Default Binary</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=76</Reference>
      <Reference ReferenceType="HasEncoding" IsForward="false">ns=1;i=3003</Reference>
    </References>
  </UAObject>
  <UADataType NodeId="ns=1;i=3009" BrowseName="1:AtsRestriction">
    <DisplayName>AtsRestriction</DisplayName>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=22</Reference>
      <Reference ReferenceType="HasEncoding">ns=1;i=5009</Reference>
    </References>
    <Definition Name="1:AtsRestriction">
      <Field Name="Track" DataType="i=12" />
      <Field Name="Start" DataType="i=11" />
      <Field Name="End" DataType="i=11" />
      <Field Name="Speed" DataType="i=11" />
    </Definition>
  </UADataType>
  <UAObject NodeId="ns=1;i=5009" BrowseName="Default Binary" SymbolicName="DefaultBinary">
    <DisplayName>Default Binary</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=76</Reference>
      <Reference ReferenceType="HasEncoding" IsForward="false">ns=1;i=3009</Reference>
    </References>
  </UAObject>
  <UADataType NodeId="ns=1;i=3004" BrowseName="1:AtsTraffic">
    <DisplayName>AtsTraffic</DisplayName>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=22</Reference>
      <Reference ReferenceType="HasEncoding">ns=1;i=5004</Reference>
    </References>
    <Definition Name="1:AtsTraffic">
      <Field Name="Time" DataType="i=11" />
      <Field Name="TimetableVersion" DataType="i=7" />
      <Field Name="Trains" DataType="ns=1;i=3003" ValueRank="1" ArrayDimensions="0" />
      <Field Name="Restrictions" DataType="ns=1;i=3009" ValueRank="1" ArrayDimensions="0" />
    </Definition>
  </UADataType>
  <UAObject NodeId="ns=1;i=5004" BrowseName="Default Binary" SymbolicName="DefaultBinary">
    <DisplayName>Default Binary</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=76</Reference>
      <Reference ReferenceType="HasEncoding" IsForward="false">ns=1;i=3004</Reference>
    </References>
  </UAObject>
  <UADataType NodeId="ns=1;i=3005" BrowseName="1:AtsCall">
    <DisplayName>AtsCall</DisplayName>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=22</Reference>
      <Reference ReferenceType="HasEncoding">ns=1;i=5005</Reference>
    </References>
    <Definition Name="1:AtsCall">
      <Field Name="Stop" DataType="i=12" />
      <Field Name="Arrival" DataType="i=11" />
      <Field Name="Departure" DataType="i=11" />
    </Definition>
  </UADataType>
  <UAObject NodeId="ns=1;i=5005" BrowseName="Default Binary" SymbolicName="DefaultBinary">
    <DisplayName>Default Binary</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=76</Reference>
      <Reference ReferenceType="HasEncoding" IsForward="false">ns=1;i=3005</Reference>
    </References>
  </UAObject>
  <UADataType NodeId="ns=1;i=3006" BrowseName="1:AtsTrip">
    <DisplayName>AtsTrip</DisplayName>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=22</Reference>
      <Reference ReferenceType="HasEncoding">ns=1;i=5006</Reference>
    </References>
    <Definition Name="1:AtsTrip">
      <Field Name="Id" DataType="i=12" />
      <Field Name="Route" DataType="i=12" />
      <Field Name="Train" DataType="i=12" />
      <Field Name="Calls" DataType="ns=1;i=3005" ValueRank="1" ArrayDimensions="0" />
    </Definition>
  </UADataType>
  <UAObject NodeId="ns=1;i=5006" BrowseName="Default Binary" SymbolicName="DefaultBinary">
    <DisplayName>Default Binary</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=76</Reference>
      <Reference ReferenceType="HasEncoding" IsForward="false">ns=1;i=3006</Reference>
    </References>
  </UAObject>
  <UADataType NodeId="ns=1;i=3007" BrowseName="1:AtsTimetable">
    <DisplayName>AtsTimetable</DisplayName>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=22</Reference>
      <Reference ReferenceType="HasEncoding">ns=1;i=5007</Reference>
    </References>
    <Definition Name="1:AtsTimetable">
      <Field Name="Version" DataType="i=7" />
      <Field Name="Trips" DataType="ns=1;i=3006" ValueRank="1" ArrayDimensions="0" />
    </Definition>
  </UADataType>
  <UAObject NodeId="ns=1;i=5007" BrowseName="Default Binary" SymbolicName="DefaultBinary">
    <DisplayName>Default Binary</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=76</Reference>
      <Reference ReferenceType="HasEncoding" IsForward="false">ns=1;i=3007</Reference>
    </References>
  </UAObject>
  <UADataType NodeId="ns=1;i=3008" BrowseName="1:AtsCommand">
    <DisplayName>AtsCommand</DisplayName>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=22</Reference>
      <Reference ReferenceType="HasEncoding">ns=1;i=5008</Reference>
    </References>
    <Definition Name="1:AtsCommand">
      <Field Name="Train" DataType="i=12" />
      <Field Name="Trip" DataType="i=12" />
      <Field Name="Stop" DataType="i=12" />
      <Field Name="EarliestDeparture" DataType="i=11" />
      <Field Name="Level" DataType="i=6" />
      <Field Name="Sequence" DataType="i=8" />
      <Field Name="Expiry" DataType="i=11" />
      <Field Name="Epoch" DataType="i=8" />
      <Field Name="Reason" DataType="i=12" />
    </Definition>
  </UADataType>
  <UAObject NodeId="ns=1;i=5008" BrowseName="Default Binary" SymbolicName="DefaultBinary">
    <DisplayName>Default Binary</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=76</Reference>
      <Reference ReferenceType="HasEncoding" IsForward="false">ns=1;i=3008</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;s=Ats" BrowseName="1:Ats">
    <DisplayName>Ats</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=58</Reference>
      <Reference ReferenceType="Organizes" IsForward="false">i=85</Reference>
      <Reference ReferenceType="HasComponent">ns=1;s=Ats.Traffic</Reference>
      <Reference ReferenceType="HasComponent">ns=1;s=Ats.Timetable</Reference>
      <Reference ReferenceType="HasComponent">ns=1;s=Ats.ServiceDayStart</Reference>
      <Reference ReferenceType="HasComponent">ns=1;s=Ats.SendCommands</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;s=Ats.Traffic" BrowseName="1:Traffic" ParentNodeId="ns=1;s=Ats" DataType="ns=1;i=3004">
    <DisplayName>Traffic</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Ats</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Ats.Timetable" BrowseName="1:Timetable" ParentNodeId="ns=1;s=Ats" DataType="ns=1;i=3007">
    <DisplayName>Timetable</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Ats</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Ats.ServiceDayStart" BrowseName="1:ServiceDayStart" ParentNodeId="ns=1;s=Ats" DataType="i=13">
    <DisplayName>ServiceDayStart</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Ats</Reference>
    </References>
  </UAVariable>
  <UAMethod NodeId="ns=1;s=Ats.SendCommands" BrowseName="1:SendCommands" ParentNodeId="ns=1;s=Ats">
    <DisplayName>SendCommands</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Ats</Reference>
      <Reference ReferenceType="HasProperty">ns=1;s=Ats.SendCommands.InputArguments</Reference>
      <Reference ReferenceType="HasProperty">ns=1;s=Ats.SendCommands.OutputArguments</Reference>
    </References>
  </UAMethod>
  <UAVariable NodeId="ns=1;s=Ats.SendCommands.InputArguments" BrowseName="InputArguments" DataType="i=296" ValueRank="1" ArrayDimensions="1" ParentNodeId="ns=1;s=Ats.SendCommands">
    <DisplayName>InputArguments</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=Ats.SendCommands</Reference>
    </References>
    <Value>
      <uax:ListOfExtensionObject>
        <uax:ExtensionObject>
          <uax:TypeId>
            <uax:Identifier>i=297</uax:Identifier>
          </uax:TypeId>
          <uax:Body>
            <uax:Argument>
              <uax:Name>Commands</uax:Name>
              <uax:DataType>
                <uax:Identifier>ns=1;i=3008</uax:Identifier>
              </uax:DataType>
              <uax:ValueRank>1</uax:ValueRank>
              <uax:ArrayDimensions>
                <uax:UInt32>0</uax:UInt32>
              </uax:ArrayDimensions>
            </uax:Argument>
          </uax:Body>
        </uax:ExtensionObject>
      </uax:ListOfExtensionObject>
    </Value>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Ats.SendCommands.OutputArguments" BrowseName="OutputArguments" DataType="i=296" ValueRank="1" ArrayDimensions="1" ParentNodeId="ns=1;s=Ats.SendCommands">
    <DisplayName>OutputArguments</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=Ats.SendCommands</Reference>
    </References>
    <Value>
      <uax:ListOfExtensionObject>
        <uax:ExtensionObject>
          <uax:TypeId>
            <uax:Identifier>i=297</uax:Identifier>
          </uax:TypeId>
          <uax:Body>
            <uax:Argument>
              <uax:Name>Outcomes</uax:Name>
              <uax:DataType>
                <uax:Identifier>ns=1;i=3002</uax:Identifier>
              </uax:DataType>
              <uax:ValueRank>1</uax:ValueRank>
              <uax:ArrayDimensions>
                <uax:UInt32>0</uax:UInt32>
              </uax:ArrayDimensions>
            </uax:Argument>
          </uax:Body>
        </uax:ExtensionObject>
      </uax:ListOfExtensionObject>
    </Value>
  </UAVariable>
</UANodeSet>
